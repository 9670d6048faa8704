"""Colour-correlated impulse reduction: a clean sample resembles its neighbours as its other bands do.

`references` (band, 2) names each band's two reference bands. With only two bands, both are the other one.
"""

import numpy as np

from ..fuzzy import ONE, ZERO, degree_of, either, ramp_slope, running_max, running_min, smoothed
from ..jit import Doubles, Floats, Integers, Real, helper, inline, kernel

_AGREE_LOW, _AGREE_SLOPE = map(np.float32, (0.10, 1 / (0.25 - 0.10)))
_NO_WEIGHT = np.float32(1e-6)


@inline
def _similar(difference: Real, low: Real, slope: Real) -> Real:
    return ONE - smoothed(degree_of((difference - low) * slope))


@inline
def _offset(pair: int, size: int) -> tuple[int, int]:
    """The cells that follow a window's centre in reading order. Each has an opposite before the centre."""
    cell = size * size // 2 + 1 + pair
    return cell // size - size // 2, cell % size - size // 2


@inline
def _both_ways(similar: Floats, y: int, band: int, pair: int, margin: int) -> tuple[Floats, Floats]:
    """Row `y`'s similarity to a later neighbour, and to the opposite one, which measured it earlier."""
    size = len(similar)
    dy, dx = _offset(pair, size)
    return similar[y % size, band, pair, margin:], similar[(y - dy) % size, band, pair, margin - dx :]


@kernel
def color_pass(
    bands: Floats,
    references: Integers,
    size: int,
    count: int,
    margin: int,
    thresholds: tuple[Floats, Floats],
    span: Floats,
    out: Floats,
    noisy: Floats,
) -> None:
    """Judge each sample by its `count` best neighbours, and repair it once those are judged too."""
    radius, (height, width) = size // 2, bands.shape[1:]
    similar = np.empty((size, len(bands), size * size // 2, width), np.float32)  # the last `size` rows
    noise_free = np.empty((size, len(bands), width), np.float32)
    scratch = np.empty((3 * len(bands) + 3 + max(count, 2), width), np.float32)
    wider = margin - radius
    for y in range(wider - radius, height - wider):
        _measure_row(bands, y, wider, thresholds, similar)
        if y >= wider:
            _judge_row(similar, references, count, y, wider, scratch, noise_free[y % size])
        if y >= margin + radius:
            _repair_row(bands, similar, noise_free, references, span, y - radius, margin, out, noisy)


@helper
def _measure_row(
    bands: Floats, y: int, margin: int, thresholds: tuple[Floats, Floats], similar: Floats
) -> None:
    size, (low, high) = len(similar), thresholds
    for band in range(len(bands)):
        least, slope = low[band], ramp_slope(low[band], high[band])
        for pair in range(similar.shape[2]):
            dy, dx = _offset(pair, size)
            start, stop = margin - max(dx, 0), bands.shape[2] - margin - min(dx, 0)
            row, near = bands[band, y, start:stop], bands[band, y + dy, start + dx :]
            degree = similar[y % size, band, pair, start:]
            for x in range(row.size):
                degree[x] = _similar(abs(near[x] - row[x]), least, slope)


@helper
def _least_differences(
    similar: Floats, y: int, band: int, other: int, margin: int, spare: Floats, kept: Floats
) -> None:
    """Keep the smallest differences of two bands' similarities, in order, in `kept` (rank, x).

    A band is not compared with itself, but with full similarity.
    """
    length = kept.shape[1] - 2 * margin
    identical, one, two = spare[0], spare[1], spare[2]
    for x in range(length):
        identical[x] = ONE
    for rank in range(len(kept)):
        for x in range(length):
            kept[rank, x] = ONE
    for pair in range(similar.shape[2]):
        own = _both_ways(similar, y, band, pair, margin)
        theirs = (identical, identical) if other == band else _both_ways(similar, y, other, pair, margin)
        if len(kept) == 2:
            _keep_two(own, theirs, kept[0, :length], kept[1])
            continue
        for x in range(length):
            one[x], two[x] = abs(own[0][x] - theirs[0][x]), abs(own[1][x] - theirs[1][x])
        for rank in range(min(len(kept), 2 * pair + 2)):
            row = kept[rank]
            for x in range(length):
                least, one[x] = running_min(row[x], one[x]), running_max(row[x], one[x])
                row[x], two[x] = running_min(least, two[x]), running_max(least, two[x])


@inline
def _keep_two(
    own: tuple[Floats, Floats], theirs: tuple[Floats, Floats], first: Floats, second: Floats
) -> None:
    for x in range(first.size):
        a, b = abs(own[0][x] - theirs[0][x]), abs(own[1][x] - theirs[1][x])
        a, b, least = running_min(a, b), running_max(a, b), first[x]
        second[x] = running_min(running_min(second[x], b), running_max(least, a))
        first[x] = running_min(least, a)


@helper
def _judge_row(
    similar: Floats, references: Integers, count: int, y: int, margin: int, scratch: Floats, out: Floats
) -> None:
    bands, length = len(out), out.shape[1] - 2 * margin
    fits_in, agrees = scratch[:bands], scratch[bands : 3 * bands]
    spare, kept = scratch[3 * bands : 3 * bands + 3], scratch[3 * bands + 3 :]
    for band in range(bands):
        _least_differences(similar, y, band, band, margin, spare, kept)
        own = fits_in[band]
        for x in range(length):
            own[x] = ONE
        for rank in range(count):
            for x in range(length):
                own[x] *= ONE - kept[rank, x]
    for band in range(bands):
        result = out[band, margin:]
        for x in range(length):
            result[x] = ZERO
        for side in range(min(bands - 1, 2)):
            other = references[band, side]
            # Agreement is mutual, so the other band may have measured it already.
            if other < band and (references[other, 0] == band or references[other, 1] == band):
                agreement = agrees[2 * other + (references[other, 0] != band)]
            else:
                agreement = agrees[2 * band + side]
                _least_differences(similar, y, band, other, margin, spare, kept)
                for x in range(length):
                    agreement[x] = ONE
                for rank in range(count):
                    for x in range(length):
                        agreement[x] *= _similar(kept[rank, x], _AGREE_LOW, _AGREE_SLOPE)
            own, theirs = fits_in[band], fits_in[other]
            for x in range(length):
                result[x] = either(result[x], own[x] * agreement[x] * theirs[x])


@helper
def _repair_row(
    bands: Floats,
    similar: Floats,
    noise_free: Floats,
    references: Integers,
    span: Floats,
    y: int,
    margin: int,
    out: Floats,
    noisy: Floats,
) -> None:
    """Average over the noise-free neighbours that the reference bands find similar."""
    size, length = len(similar), bands.shape[2] - 2 * margin
    total, weight = np.empty(length, np.float32), np.empty(length, np.float32)
    window, costs = np.empty((4, size * size)), np.empty(size * size)
    second_counts = ONE if len(bands) > 2 else ZERO
    for band in range(len(bands)):
        for x in range(length):
            total[x] = weight[x] = ZERO
        for pair in range(similar.shape[2]):
            dy, dx = _offset(pair, size)
            firsts = _both_ways(similar, y, references[band, 0], pair, margin)
            seconds = _both_ways(similar, y, references[band, 1], pair, margin)
            for way in range(2):
                near_y, start = (y - dy, margin - dx) if way else (y + dy, margin + dx)
                near, near_trusted = bands[band, near_y, start:], noise_free[near_y % size, band, start:]
                first, second = firsts[way], seconds[way]
                for x in range(length):
                    share = near_trusted[x] * either(first[x], second_counts * second[x])
                    total[x] += share * near[x]
                    weight[x] += share
        row, trusted = bands[band, y, margin:], noise_free[y % size, band, margin:]
        result, doubt, unsupported = out[band, y, margin:], noisy[band, y, margin:], False
        for x in range(length):
            doubt[x] = degree = ONE - trusted[x]
            weight[x] = trusted[x] + degree * weight[x]
            result[x] = (trusted[x] * row[x] + degree * total[x]) / weight[x]
            unsupported |= weight[x] < _NO_WEIGHT
        for x in range(length if unsupported else 0):
            if weight[x] < _NO_WEIGHT:
                trio = (band, references[band, 0], references[band, 1])
                result[x] = _vector_median(bands, noise_free, trio, span, y, x + margin, size, window, costs)


@helper
def _vector_median(
    bands: Floats,
    noise_free: Floats,
    trio: tuple[int, int, int],
    span: Floats,
    y: int,
    x: int,
    size: int,
    window: Doubles,
    costs: Doubles,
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
                trust *= noise_free[near_y % size, band, near_x]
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
