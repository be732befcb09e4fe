"""The search for paths by reflection and refraction, and the image method."""
