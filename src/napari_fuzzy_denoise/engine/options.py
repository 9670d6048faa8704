"""The keywords that every filter takes."""

from collections.abc import Callable, Sequence
from typing import Any, TypedDict

Progress = Callable[[int, int], object]


class Common(TypedDict, total=False):
    channel_axis: int | None
    data_range: float | Sequence[float] | None
    nodata: float | None
    mask: Any
    has_alpha: bool
    return_membership: bool
    threads: int | None
    progress: Progress | None


COMMON_DEFAULTS: Common = {
    "channel_axis": None,
    "data_range": None,
    "nodata": None,
    "mask": None,
    "has_alpha": False,
    "return_membership": False,
    "threads": None,
    "progress": None,
}

COMMON_HELP = """\
channel_axis : int, optional
    The axis that holds channels or bands. The last two other axes are the plane; the rest are a stack.
data_range : float or sequence of float, optional
    The span of the signal in the image's units, for all channels or for each. By default 255 for uint8,
    and otherwise estimated for each plane and channel.
nodata : float, optional
    A value that marks missing samples. Like NaN, infinities and masked samples, they stay as they are
    and affect nothing.
mask : array of bool, optional
    Only pixels where it is true may change. It must broadcast to the image, with or without its
    channel axis. Protected pixels still serve as neighbours and in estimates.
has_alpha : bool
    The last channel is opacity, and passes through unchanged.
return_membership : bool
    Also return the membership map.
threads : int, optional
    How many threads to use; by default one for each core. The result does not depend on it.
progress : callable, optional
    Called as ``progress(done, total)`` in the calling thread. An exception from it cancels the run.

Returns
-------
result : array
    In the image's shape and dtype; a lazy dask array for a dask or zarr image.
membership : array of float32
    With `return_membership`: each sample's degree of being noise, from 0 to 1. Where it is 0, the
    sample is bit-identical."""
