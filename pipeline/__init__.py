"""Runs the stages in order, for Python and the command line alike."""
