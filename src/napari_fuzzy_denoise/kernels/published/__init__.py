"""Kernels of the five published filters."""
