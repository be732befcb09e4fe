"""A twin: what a fit to measurements adds to a scene."""
