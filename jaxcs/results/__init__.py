"""Saving, loading, summaries and plots of results."""
