"""Whole-plane arithmetic for grain reduction, summed in an order that does not depend on the tiling."""

import numpy as np

from ..jit import Floats, kernel


@kernel
def local_mean(plane: Floats, radius: int, out: Floats) -> None:
    """The mean over a square window. Within `radius` of its border, `out` is left as it is."""
    height, width = plane.shape
    side = 2 * radius + 1
    share = np.float32(1 / side**2)
    sums = np.empty(width, np.float32)
    for y in range(height - side + 1):
        for x in range(width):
            sums[x] = 0
        for down in range(side):
            row = plane[y + down]
            for x in range(width):
                sums[x] += row[x] * share
        means = out[y + radius, radius:]
        for x in range(width - side + 1):
            means[x] = 0
        for right in range(side):
            row = sums[right:]
            for x in range(width - side + 1):
                means[x] += row[x]


@kernel
def mix_channels(matrix: Floats, planes: Floats, out: Floats) -> None:
    """Add ``matrix @ planes`` along the first axis to `out`. BLAS's rounding depends on the tile."""
    for y in range(planes.shape[1]):
        for target in range(matrix.shape[0]):
            for source in range(matrix.shape[1]):
                weight = matrix[target, source]
                for x in range(planes.shape[2]):
                    out[target, y, x] += weight * planes[source, y, x]
