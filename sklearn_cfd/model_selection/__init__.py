"""Scorers and splitters."""
