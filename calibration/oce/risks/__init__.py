"""Risk measures."""
