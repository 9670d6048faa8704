"""Cubes with many bands, whose spectra are mixtures of a few. Start at `fit.py`."""
