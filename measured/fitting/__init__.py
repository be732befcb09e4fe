"""Fitting a scene and its cells to measurements."""
