"""The fit of one station's beam sweeps."""
