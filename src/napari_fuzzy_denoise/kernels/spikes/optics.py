"""Least squares with amounts that cannot be negative, for many small windows."""

import numpy as np

from ..jit import Floats, kernel
from ..lanes import greater

_MOST_STEPS = 300  # bounds the time that one window can take
_LEAST_GAIN = np.float32(0.02)  # in chi-square: at 0.1, sharp puncta are left ill fitted, and some go
_TINY = np.float32(1e-30)


@kernel
def fit_shapes(shapes: Floats, weights: Floats, rows: Floats, left: Floats) -> None:
    """Take from each row of `left` the sum of `shapes` (pixel, shape) that fits it best.

    Each step changes the one amount that gains most. `rows` (4, shape) are scratch.
    """
    pixels, count = shapes.shape
    amounts, sizes, slopes, gains = rows[0], rows[1], rows[2], rows[3]
    for window in range(len(left)):
        for shape in range(count):
            amounts[shape], sizes[shape] = 0, _TINY
        for pixel in range(pixels):
            weight = weights[window, pixel]
            for shape in range(count):
                sizes[shape] += weight * shapes[pixel, shape] * shapes[pixel, shape]
        for _ in range(_MOST_STEPS):
            for shape in range(count):
                slopes[shape] = 0
            for pixel in range(pixels):
                error = weights[window, pixel] * left[window, pixel]
                for shape in range(count):
                    slopes[shape] += error * shapes[pixel, shape]
            for shape in range(count):
                change = greater(slopes[shape] / sizes[shape], -amounts[shape])
                gains[shape] = change * (slopes[shape] + slopes[shape] - change * sizes[shape])
            best, most = -1, _LEAST_GAIN
            for shape in range(count):
                if gains[shape] > most:
                    best, most = shape, gains[shape]
            if best < 0:
                break
            change = greater(slopes[best] / sizes[best], -amounts[best])
            amounts[best] += change
            for pixel in range(pixels):
                left[window, pixel] -= change * shapes[pixel, best]
