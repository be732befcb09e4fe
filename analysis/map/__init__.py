"""The interactive map of a report. BokehJS pans, zooms and draws it."""
