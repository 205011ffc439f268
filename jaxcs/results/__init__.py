"""Saving, loading, summarizing and plotting results."""
