"""Sparse detector spots: hot and dead pixels, clusters and tracks."""
