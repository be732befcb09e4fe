"""Surveys: the program draws the places to measure, so that they are independent samples."""
