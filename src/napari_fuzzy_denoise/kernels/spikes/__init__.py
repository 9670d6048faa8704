"""Kernels of spike removal."""
