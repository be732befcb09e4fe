"""What all figures share: their look, their colour scales, the site's plan, and maps."""
