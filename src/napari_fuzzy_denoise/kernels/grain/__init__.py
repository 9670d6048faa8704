"""Kernels of grain reduction."""
