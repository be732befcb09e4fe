"""What all figures share: their look, the site's plan, and the raster under a map."""
