"""Georeferenced files, which GDAL reads and writes."""
