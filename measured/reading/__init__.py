"""From a table as an instrument saved it to a drive test."""
