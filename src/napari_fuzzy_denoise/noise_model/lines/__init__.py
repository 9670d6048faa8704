"""Faults that run along lines: stripes, and single bad lines."""
