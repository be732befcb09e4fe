"""The ground, where users stand on it, and proposals of a site."""
