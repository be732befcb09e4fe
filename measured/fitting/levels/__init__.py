"""The fit of each cell's RSRP."""
