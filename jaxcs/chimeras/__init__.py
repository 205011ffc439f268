"""Certify chimeras; and search for them, or design a cluster split, as propose, screen, verify."""
