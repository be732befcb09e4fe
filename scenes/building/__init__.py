"""A scene from a map."""
