"""A survey and its acceptance in words, maps and files for the walker."""
