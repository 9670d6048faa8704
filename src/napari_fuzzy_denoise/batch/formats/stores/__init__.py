"""Zarr stores: plain arrays, OME-Zarr, and what xarray writes."""
