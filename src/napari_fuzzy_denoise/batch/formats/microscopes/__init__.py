"""Microscope makers' own formats, which are written as OME-TIFF."""
