"""From the geometry of paths to their fields, and to channels."""
