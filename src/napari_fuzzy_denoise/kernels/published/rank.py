"""The fuzzy median and the fuzzy rank filter.

Both move a sample towards its window's median by how far it lies outside two of the window's ranked values:
``max(lower - x, x - upper)``. With the largest value as `lower` and the smallest as `upper`, that is the
fuzzy median's largest difference to any neighbour.
"""

import numpy as np

from ..fuzzy import ONE, blend, degree_of, greater, lesser, ramp, ramp_slope, smoothed
from ..jit import Array, Floats, Real, inline, kernel
from ..selection import select
from ..windows import ends_at, middles_at, shifted, sort_columns


@inline
def _outside(row: Array, x: int, lower: Real, upper: Real) -> Real:
    """``max(lower - x, x - upper, 0)``, which never leaves an unsigned dtype."""
    value, narrow = row[x], row.dtype.type
    return greater(narrow(greater(lower, value) - value), narrow(value - lesser(upper, value)))


@inline
def _degree(distance: Real, low: Real, slope: Real, curved: bool) -> Real:
    stands_out = degree_of((np.float32(distance) - low) * slope)
    return smoothed(stands_out) if curved else stands_out


@inline
def _move_outliers(
    row: Array, median: Array, distance: Array, low: Real, high: Real, curved: bool, out: Array, noisy: Floats
) -> None:
    """`noisy` is empty if the membership is not wanted."""
    slope = ramp_slope(low, high)
    if out.itemsize < 4:  # small whole numbers blend exactly without a special case for 0
        for x in range(row.size):
            kept, centre = ONE - _degree(distance[x], low, slope, curved), np.float32(median[x])
            out[x] = np.int32(np.rint(centre + kept * (np.float32(row[x]) - centre)))
    else:
        for x in range(row.size):
            degree = _degree(distance[x], low, slope, curved)
            out[x] = blend(np.float32(row[x]), np.float32(median[x]), degree)
    for x in range(noisy.size):
        noisy[x] = _degree(distance[x], low, slope, curved)


@kernel
def filter_3x3(
    plane: Array, out: Array, membership: Floats, start: int, stop: int, low: Real, high: Real, trimmed: bool
) -> None:
    """Rows `start` to `stop` of the fuzzy median or, if `trimmed`, of the fuzzy rank filter with rank 4.

    Sorting stays in the plane's own dtype, where a vector holds more values.
    """
    width = plane.shape[1]
    columns = np.empty((3, width + 2), plane.dtype)
    lows, mids, highs = columns[0], columns[1], columns[2]
    median, distance = np.empty(width, plane.dtype), np.empty(width, plane.dtype)
    for y in range(start, stop):
        row = plane[y]
        sort_columns(plane, y, columns)
        if trimmed:
            for x in range(width):
                median[x], fourth, sixth = middles_at(lows, mids, highs, x)
                distance[x] = _outside(row, x, fourth, sixth)
        else:
            for x in range(width):
                median[x], least, most = ends_at(lows, mids, highs, x)
                distance[x] = greater(row.dtype.type(most - row[x]), row.dtype.type(row[x] - least))
        _move_outliers(
            row, median, distance, low, high, trimmed, out[y], membership[y if membership.size else 0]
        )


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
    distance = np.empty(planes.shape[2] - 2 * margin, np.float32)
    for index in range(len(planes)):
        for y in range(margin, planes.shape[1] - margin):
            row, median = shifted(planes[index], y, 0, margin), shifted(ranked[0, index], y, 0, margin)
            lower, upper = shifted(ranked[1, index], y, 0, margin), shifted(ranked[2, index], y, 0, margin)
            for x in range(row.size):
                distance[x] = _outside(row, x, lower[x], upper[x])
            result, degree = shifted(out[index], y, 0, margin), shifted(noisy[index], y, 0, margin)
            _move_outliers(row, median, distance, low[index], high[index], curved, result, degree)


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
