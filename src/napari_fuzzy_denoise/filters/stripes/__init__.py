"""Stripes and bad lines. Start at `remove.py`."""
