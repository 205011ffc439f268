"""A figure for every kind of result."""
