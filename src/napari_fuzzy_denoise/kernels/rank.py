"""The fuzzy median and the fuzzy rank filter.

Both move a sample towards its window's median by how far it lies outside two of the window's ranked values:
``max(lower - x, x - upper)``. With the largest value as `lower` and the smallest as `upper`, that is the
fuzzy median's largest difference to any neighbour.
"""

import numpy as np

from .fuzzy import blend, degree_of, greater, lesser, ramp, ramp_slope, smoothed
from .jit import Array, Floats, Real, inline, kernel
from .selection import select
from .windows import median_and_ends, median_and_next, shifted, sort_columns


@inline
def _move_outliers(
    row: Array,
    median: Array,
    lower: Array,
    upper: Array,
    low: Real,
    high: Real,
    curved: bool,
    out: Array,
    noisy: Floats,
) -> None:
    whole, slope = out.itemsize < 4, ramp_slope(low, high)
    for x in range(row.size):
        value = np.float32(row[x])
        distance = greater(np.float32(lower[x]) - value, value - np.float32(upper[x]))
        stands_out = degree_of((distance - low) * slope)
        degree = smoothed(stands_out) if curved else stands_out
        result = blend(value, np.float32(median[x]), degree)
        noisy[x] = degree
        if whole:
            out[x] = np.int32(np.rint(result))
        else:
            out[x] = result


@kernel
def filter_3x3(
    plane: Array, out: Array, membership: Floats, start: int, stop: int, low: Real, high: Real, trimmed: bool
) -> None:
    """Rows `start` to `stop` of the fuzzy median or, if `trimmed`, of the fuzzy rank filter with rank 4.

    Sorting stays in the plane's own dtype, where a vector holds more values.
    """
    width = plane.shape[1]
    columns, ranked = np.empty((3, width + 2), plane.dtype), np.empty((3, width), plane.dtype)
    median, lower, upper = ranked[0], ranked[1], ranked[2]
    unwanted = np.empty(width, np.float32)
    for y in range(start, stop):
        sort_columns(plane, y, columns)
        if trimmed:
            median_and_next(columns, median, lower, upper)
        else:
            median_and_ends(columns, median, upper, lower)
        noisy = membership[y] if membership.size else unwanted
        _move_outliers(plane[y], median, lower, upper, low, high, trimmed, out[y], noisy)


@kernel
def filter_ranked(
    planes: Floats,
    ranked: Floats,
    margin: int,
    low: Floats,
    high: Floats,
    curved: bool,
    out: Floats,
    noisy: Floats,
) -> None:
    """Either filter for any window, given its median, lower and upper value as `ranked` (3, plane, y, x)."""
    for index in range(len(planes)):
        for y in range(margin, planes.shape[1] - margin):
            _move_outliers(
                shifted(planes[index], y, 0, margin),
                shifted(ranked[0, index], y, 0, margin),
                shifted(ranked[1, index], y, 0, margin),
                shifted(ranked[2, index], y, 0, margin),
                low[index],
                high[index],
                curved,
                shifted(out[index], y, 0, margin),
                shifted(noisy[index], y, 0, margin),
            )


@kernel
def filter_recursively(
    planes: Floats, size: int, margin: int, low: Floats, high: Floats, noisy: Floats
) -> None:
    """The fuzzy median in place and in reading order, so that each window holds the outputs already made."""
    radius = size // 2
    window = np.empty(size * size, np.float32)
    for index in range(len(planes)):
        plane = planes[index]
        for y in range(margin, plane.shape[0] - margin):
            for x in range(margin, plane.shape[1] - margin):
                value = least = most = plane[y, x]
                for dy in range(size):
                    for dx in range(size):
                        near = window[dy * size + dx] = plane[y + dy - radius, x + dx - radius]
                        least, most = lesser(least, near), greater(most, near)
                degree = ramp(greater(most - value, value - least), low[index], high[index])
                if degree > 0:
                    plane[y, x] = blend(value, select(window, window.size // 2), degree)
                    noisy[index, y, x] = greater(noisy[index, y, x], degree)
