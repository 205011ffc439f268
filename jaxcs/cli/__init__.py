"""The command line: flags and config files in, a table or JSON out."""
