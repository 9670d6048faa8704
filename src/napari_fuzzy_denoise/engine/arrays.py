"""The kinds of array that filters accept."""

import sys
from typing import Any

import numpy as np


def is_lazy(array: Any) -> bool:
    """Whether it is a dask or zarr array, without importing either library."""
    libraries = (sys.modules.get(name) for name in ("dask.array", "zarr"))
    return any(isinstance(array, getattr(library, "Array", ())) for library in libraries)


def as_array(array: Any) -> Any:
    """A dask array for a lazy one, else a NumPy array or masked array. Reads and copies nothing."""
    if hasattr(array, "dims") and hasattr(array, "data"):  # xarray, which may wrap a lazy array
        array = array.data
    if not is_lazy(array):
        return array if np.ma.isMaskedArray(array) else np.asarray(array)
    import dask.array as da

    return array if isinstance(array, da.Array) else da.from_array(array, chunks=array.chunks, name=False)


def as_image(image: Any) -> Any:
    """As `as_array`, refusing what is not made of real numbers."""
    image = as_array(image)
    if image.dtype.kind not in "uif":
        raise TypeError(f"An image of dtype {image.dtype} cannot be filtered: use an integer or float type.")
    return image


def load(parts: list[Any]) -> list[Any]:
    """Slices of one array in memory. Lazy ones are computed together, so that they share their chunks."""
    if isinstance(parts[0], np.ndarray):
        return parts
    import dask

    return list(dask.compute(*parts))
