"""Results in words and tables, and the report."""
