"""Real antennas: a vendor's two cuts, a sector from its beamwidths, and measured beams."""
