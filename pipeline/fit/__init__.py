"""`riskbeam fit`: from a scene and measurements to a twin."""
