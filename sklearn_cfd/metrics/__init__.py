"""Scores and a log to a number."""
