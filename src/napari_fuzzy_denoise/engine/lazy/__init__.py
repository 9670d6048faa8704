"""Filtering dask and zarr arrays. Importing these modules loads dask."""
