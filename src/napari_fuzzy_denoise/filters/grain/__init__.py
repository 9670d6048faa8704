"""Automatic reduction of grain. Start at `reduce`."""
