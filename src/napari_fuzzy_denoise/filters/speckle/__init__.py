"""Radar speckle, and other noise that multiplies. Start at `reduce.py`."""
