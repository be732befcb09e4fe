"""The mathematics. Knows nothing of radio, settings or files."""
