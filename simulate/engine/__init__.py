"""The ray tracer. Knows nothing of experiments or files."""
