"""One module per command: a network and settings in, a dataset or a report out."""
