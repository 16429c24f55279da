"""Compiled kernels: arrays in, arrays out. Callers check the input first."""
