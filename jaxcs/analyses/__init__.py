"""The analyses. Each takes a network and its options, and returns a dataset or a report."""
