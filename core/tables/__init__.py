"""Text and tables, as people save them."""
