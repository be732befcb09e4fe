"""Confidence bounds, intervals and sequential tests."""
