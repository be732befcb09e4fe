"""From XML and meshes to triangles and radio materials."""
