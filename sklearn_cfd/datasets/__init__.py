"""Simulated click logs, for which the truth is known."""

from sklearn_cfd.datasets._simulate import make_banner_log, simulate_traffic

__all__ = ["make_banner_log", "simulate_traffic"]
