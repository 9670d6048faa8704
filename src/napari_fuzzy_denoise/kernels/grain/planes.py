"""Whole-plane arithmetic for grain reduction, summed in an order that does not depend on the tiling."""

import numpy as np

from ..jit import Floats, Real, inline, kernel

HALVING = np.array([1, 3, 3, 1]) / 8
_OUTER, _INNER = HALVING[:2].astype(np.float32)
_BEHIND, _OWN, _NEXT, _BEYOND = np.array([-9, 111, 29, -3], np.float32) / 128


@kernel
def convolve_plane(plane: Floats, taps: Floats) -> Floats:
    """Symmetric `taps` along both axes, centred on tap ``len(taps) // 2``. The border they overhang is 0."""
    height, width = plane.shape
    count = taps.size
    out, sums = np.zeros((height, width), np.float32), np.empty(width, np.float32)
    for y in range(height - count + 1):
        for x in range(width):
            sums[x] = 0
        for down in range(count):
            row, tap = plane[y + down], taps[down]
            for x in range(width):
                sums[x] += row[x] * tap
        target = out[y + count // 2, count // 2 :]
        for right in range(count):
            row, tap = sums[right:], taps[right]
            for x in range(width - count + 1):
                target[x] += row[x] * tap
    return out


@kernel
def halve(plane: Floats) -> Floats:
    """One value for each 2 x 2 cell, by `HALVING`. The plane has a margin of one pixel."""
    out = np.empty((plane.shape[0] // 2 - 1, plane.shape[1] // 2 - 1), np.float32)
    sums = np.empty(plane.shape[1], np.float32)
    for y in range(out.shape[0]):
        for x in range(sums.size):
            outer, inner = plane[2 * y, x] + plane[2 * y + 3, x], plane[2 * y + 1, x] + plane[2 * y + 2, x]
            sums[x] = outer * _OUTER + inner * _INNER
        for x in range(out.shape[1]):
            out[y, x] = (sums[2 * x] + sums[2 * x + 3]) * _OUTER + (
                sums[2 * x + 1] + sums[2 * x + 2]
            ) * _INNER
    return out


@inline
def _cubic(behind: Real, own: Real, next_: Real, beyond: Real) -> Real:
    """Catmull-Rom interpolation, a quarter of the way from `own` to `next_`."""
    return behind * _BEHIND + own * _OWN + next_ * _NEXT + beyond * _BEYOND


@kernel
def double(cells: Floats) -> Floats:
    """Interpolate the four pixels of each cell. `cells` have a margin of two."""
    height, width = cells.shape[0] - 4, cells.shape[1] - 4
    out, row = np.empty((2 * height, 2 * width), np.float32), np.empty(width + 4, np.float32)
    for y in range(2 * height):
        own, way = y // 2 + 2, 2 * (y & 1) - 1
        for x in range(width + 4):
            row[x] = _cubic(cells[own - way, x], cells[own, x], cells[own + way, x], cells[own + 2 * way, x])
        for x in range(width):
            out[y, 2 * x] = _cubic(row[x + 3], row[x + 2], row[x + 1], row[x])
            out[y, 2 * x + 1] = _cubic(row[x + 1], row[x + 2], row[x + 3], row[x + 4])
    return out


@kernel
def mix_channels(matrix: Floats, planes: Floats, out: Floats) -> None:
    """Add ``matrix @ planes`` along the first axis to `out`. BLAS's rounding depends on the tile."""
    for y in range(planes.shape[1]):
        for target in range(matrix.shape[0]):
            for source in range(matrix.shape[1]):
                weight = matrix[target, source]
                for x in range(planes.shape[2]):
                    out[target, y, x] += weight * planes[source, y, x]
