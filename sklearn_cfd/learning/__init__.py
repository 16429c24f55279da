"""Rankers and losses."""
