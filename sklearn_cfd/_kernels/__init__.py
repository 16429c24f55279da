"""Compiled kernels: arrays in, arrays out. Callers check the input first."""

from sklearn_cfd._kernels.runtime import instruction_set, thread_count
