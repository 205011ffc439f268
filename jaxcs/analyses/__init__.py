"""The analyses. Each takes a setup or a network, and its own options, and returns a dataset or a report."""
