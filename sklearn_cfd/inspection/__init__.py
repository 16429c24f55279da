"""Comparisons with intervals, checks of the declared policy, and plots."""
