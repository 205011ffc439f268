"""Automorphisms, cluster patterns and cluster-based coordinates. No JAX."""
