"""From footprints and heights to closed meshes."""
