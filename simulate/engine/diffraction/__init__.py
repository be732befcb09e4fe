"""Paths that bend around one edge."""
