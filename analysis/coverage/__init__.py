"""What a network delivers, as a table, maps for a GIS, figures and a report."""
