"""Measuring grain. Start at `measure`."""
