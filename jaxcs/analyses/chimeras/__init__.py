"""Certify chimeras, and search for them."""
