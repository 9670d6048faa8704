"""The one driver of every filter: dtypes, axes, missing data, tiles, threads and dask."""
