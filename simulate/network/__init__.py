"""Cells on masts: the paths that they share, their antennas, and what a network delivers."""
