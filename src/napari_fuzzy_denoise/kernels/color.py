"""Colour-correlated impulse reduction: a clean sample resembles its neighbours as its other bands do.

`references` (band, 2) names each band's two reference bands. With only two bands, both are the other one.
"""

import numpy as np

from .fuzzy import ONE, ZERO, degree_of, either, ramp_slope, running_max, running_min, smoothed
from .jit import Floats, Integers, Real, inline, kernel
from .windows import shifted

_AGREE_LOW, _AGREE_SLOPE = np.float32([0.10, 1 / (0.25 - 0.10)])
_NO_WEIGHT = np.float32(1e-6)


@inline
def _similar(difference: Real, low: Real, slope: Real) -> Real:
    return ONE - smoothed(degree_of((difference - low) * slope))


@inline
def _neighbour(plane: Floats, y: int, index: int, size: int, margin: int) -> Floats:
    """Row `y` as seen at each cell of the window but its centre."""
    cell = index + (index >= size * size // 2)
    return shifted(plane, y + cell // size - size // 2, cell % size - size // 2, margin)


@kernel
def _row_similarities(
    bands: Floats, y: int, size: int, margin: int, low: Floats, high: Floats, out: Floats
) -> None:
    """Fill `out` (band, neighbour, x)."""
    for band in range(len(bands)):
        row, start, slope = shifted(bands[band], y, 0, margin), low[band], ramp_slope(low[band], high[band])
        for index in range(size * size - 1):
            near, similar = _neighbour(bands[band], y, index, size, margin), out[band, index]
            for x in range(row.size):
                similar[x] = _similar(abs(near[x] - row[x]), start, slope)


@kernel
def _least_differences(own: Floats, theirs: Floats, count: int, kept: Floats, rest: Floats) -> None:
    """Keep the `count` smallest differences of two (neighbour, x) arrays, in order, in `kept` (rank, x)."""
    for rank in range(len(kept)):
        for x in range(rest.size):
            kept[rank, x] = ONE
    first, second = kept[0], kept[1]
    for index in range(len(own)):
        a, b = own[index], theirs[index % len(theirs)]
        for x in range(rest.size):
            new = abs(a[x] - b[x])
            first[x], new = running_min(first[x], new), running_max(first[x], new)
            second[x], rest[x] = running_min(second[x], new), running_max(second[x], new)
        for rank in range(2, min(count, index + 1)):
            row = kept[rank]
            for x in range(rest.size):
                row[x], rest[x] = running_min(row[x], rest[x]), running_max(row[x], rest[x])


@kernel
def noise_free_degrees(
    bands: Floats,
    references: Integers,
    size: int,
    count: int,
    margin: int,
    low: Floats,
    high: Floats,
    out: Floats,
) -> None:
    """Judge each sample by its `count` best neighbours."""
    length = bands.shape[2] - 2 * margin
    similar = np.empty((len(bands), size * size - 1, length), np.float32)
    identical, rest = np.empty((1, length), np.float32), np.empty(length, np.float32)
    kept = np.empty((max(count, 2), length), np.float32)
    fits_in, agrees = (
        np.empty((len(bands), length), np.float32),
        np.empty((len(bands), 2, length), np.float32),
    )
    for x in range(length):
        identical[0, x] = ONE
    for y in range(margin, bands.shape[1] - margin):
        _row_similarities(bands, y, size, margin, low, high, similar)
        for band in range(len(bands)):
            _least_differences(similar[band], identical, count, kept, rest)
            for x in range(length):
                fits_in[band, x] = ONE
            for rank in range(count):
                for x in range(length):
                    fits_in[band, x] *= ONE - kept[rank, x]
        for band in range(len(bands)):
            result = shifted(out[band], y, 0, margin)
            for x in range(length):
                result[x] = ZERO
            for side in range(min(len(bands) - 1, 2)):
                other = references[band, side]
                # Agreement is mutual, so the other band may have measured it already.
                if other < band and (references[other, 0] == band or references[other, 1] == band):
                    agreement = agrees[other, 0 if references[other, 0] == band else 1]
                else:
                    agreement = agrees[band, side]
                    _least_differences(similar[band], similar[other], count, kept, rest)
                    for x in range(length):
                        agreement[x] = ONE
                    for rank in range(count):
                        for x in range(length):
                            agreement[x] *= _similar(kept[rank, x], _AGREE_LOW, _AGREE_SLOPE)
                own, theirs = fits_in[band], fits_in[other]
                for x in range(length):
                    result[x] = either(result[x], own[x] * agreement[x] * theirs[x])


@kernel
def repair(
    bands: Floats,
    noise_free: Floats,
    references: Integers,
    size: int,
    margin: int,
    low: Floats,
    high: Floats,
    span: Floats,
    out: Floats,
) -> None:
    """Average over the noise-free neighbours that the reference bands find similar."""
    length, neighbours = bands.shape[2] - 2 * margin, size * size - 1
    similar = np.empty((len(bands), neighbours, length), np.float32)
    total, weight = np.empty(length, np.float32), np.empty(length, np.float32)
    window, costs = np.empty((4, size * size)), np.empty(size * size)
    second_counts = ONE if len(bands) > 2 else ZERO
    for y in range(margin, bands.shape[1] - margin):
        _row_similarities(bands, y, size, margin, low, high, similar)
        for band in range(len(bands)):
            row, trusted = shifted(bands[band], y, 0, margin), shifted(noise_free[band], y, 0, margin)
            for x in range(length):
                total[x] = weight[x] = ZERO
            for index in range(neighbours):
                near = _neighbour(bands[band], y, index, size, margin)
                near_trusted = _neighbour(noise_free[band], y, index, size, margin)
                first, second = similar[references[band, 0], index], similar[references[band, 1], index]
                for x in range(length):
                    share = near_trusted[x] * either(first[x], second_counts * second[x])
                    total[x] += share * near[x]
                    weight[x] += share
            result, unsupported = shifted(out[band], y, 0, margin), False
            for x in range(length):
                doubt = ONE - trusted[x]
                weight[x] = trusted[x] + doubt * weight[x]
                result[x] = (trusted[x] * row[x] + doubt * total[x]) / weight[x]
                unsupported |= weight[x] < _NO_WEIGHT
            for x in range(length if unsupported else 0):
                if weight[x] < _NO_WEIGHT:
                    trio = (band, references[band, 0], references[band, 1])
                    result[x] = _vector_median(
                        bands, noise_free, trio, span, y, x + margin, size, window, costs
                    )


@kernel
def _vector_median(
    bands: Floats,
    noise_free: Floats,
    trio: tuple[int, int, int],
    span: Floats,
    y: int,
    x: int,
    size: int,
    window: Floats,
    costs: Floats,
) -> Real:
    """The first band of the window's pixel that is nearest to the noise-free ones, or to all if none is."""
    cells, total = size * size, 0.0
    for cell in range(cells):
        near_y, near_x, trust = y + cell // size - size // 2, x + cell % size - size // 2, 1.0
        for place in range(3):
            window[place, cell] = 0
            if place < len(bands):
                band = trio[place]
                window[place, cell] = bands[band, near_y, near_x] * (np.float64(span[trio[0]]) / span[band])
                trust *= noise_free[band, near_y, near_x]
        window[3, cell], costs[cell] = trust, 0
        total += trust
    for other in range(cells):
        trust = window[3, other] if total >= _NO_WEIGHT else 1.0
        a, b, c = window[0, other], window[1, other], window[2, other]
        for cell in range(cells if trust > 0 else 0):
            da, db, dc = window[0, cell] - a, window[1, cell] - b, window[2, cell] - c
            costs[cell] += trust * np.sqrt(da * da + db * db + dc * dc)
    best = 0
    for cell in range(cells):
        # The margin keeps rounding from breaking a tie.
        best = cell if costs[cell] < costs[best] * (1 - 1e-9) else best
    return window[0, best]
