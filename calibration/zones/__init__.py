"""Zones: parts of the area, each of which must meet the target by itself."""
