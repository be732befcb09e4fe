"""Diffuse scattering: the lit surfaces as patches, each of which sends its power on."""
