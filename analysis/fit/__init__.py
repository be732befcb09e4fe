"""What a fit found, in words, figures and a page."""
