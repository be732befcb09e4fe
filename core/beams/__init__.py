"""Codebooks, losses, and the look-up from position to beam."""
