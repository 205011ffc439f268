"""Flags and config files in, one call of the API, a table or JSON out."""
