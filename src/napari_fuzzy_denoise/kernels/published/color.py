"""Colour-correlated impulse reduction: a clean sample resembles its neighbours as its other bands do.

`references` (band, 2) names each band's two reference bands. With only two bands, both are the other one.
"""

import numpy as np

from ..fuzzy import degree_of, either, ramp_slope, smoothed
from ..jit import Doubles, Floats, Integers, Real, helper, inline, kernel
from ..lanes import LANES, bits, filled, greater, lesser, load, runs, store

_AGREE_LOW, _AGREE_SLOPE = map(np.float32, (0.10, 1 / (0.25 - 0.10)))
_NO_WEIGHT = np.float32(1e-6)
_SIMILAR, _VALUE, _TRUST = range(3)  # the rows of a table of places


@inline
def _similar(difference: Real, low: Real, slope: Real) -> Real:
    return 1 - smoothed(degree_of((difference - low) * slope))


@helper
def _find_places(y: int, size: int, width: int, places: Integers) -> None:
    """For each neighbour of row `y`, where a band's arrays have its similarity, its value and its trust.

    Neighbours come in opposite pairs, the later in reading order first. The earlier one has measured the
    similarity already.
    """
    pairs = size * size // 2
    for cell in range(2 * pairs):
        pair, way = cell // 2, 1 - 2 * (cell & 1)
        dy, dx = way * ((pairs + 1 + pair) // size - size // 2), way * ((pairs + 1 + pair) % size - size // 2)
        places[_SIMILAR, cell] = ((y + dy * (cell & 1)) % size * pairs + pair) * width + dx * (cell & 1)
        places[_VALUE, cell], places[_TRUST, cell] = dy * width + dx, (y + dy) % size * width + dx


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
    radius, pairs, (number, height, width) = size // 2, size * size // 2, bands.shape
    # Of the last `size` rows. One more band is fully similar everywhere.
    similar = np.empty((number + 1, size * pairs * width), np.float32)
    noise_free = np.empty((number, size * width), np.float32)
    degrees, kept = np.empty((3 * number, width), np.float32), np.empty((count, LANES), np.float32)
    places, window = np.empty((3, 2 * pairs), np.int64), np.empty((5, size * size), np.float64)
    for x in runs(similar, 0, similar.shape[1]):
        store(similar, number, x, filled(1))
    wider = margin - radius
    for y in range(wider - radius, height - wider):
        _find_places(y, size, width, places)
        for band in range(number):
            low, slope = thresholds[0][band], ramp_slope(thresholds[0][band], thresholds[1][band])
            for cell in range(0, 2 * pairs, 2):
                place, step = places[_SIMILAR, cell], places[_VALUE, cell]
                dx = (step + radius) % width - radius
                for x in runs(bands, wider - greater(dx, 0), width - wider - lesser(dx, 0)):
                    difference = abs(load(bands, band, y, x + step) - load(bands, band, y, x))
                    store(similar, band, place + x, _similar(difference, low, slope))
        if y >= wider:
            _judge_row(similar, places, references, wider, kept, degrees, noise_free, y % size * width)
        if y >= margin + radius:
            _find_places(y - radius, size, width, places)
            _repair_row(
                bands,
                similar,
                noise_free,
                places,
                references,
                span,
                y - radius,
                size,
                margin,
                window,
                out,
                noisy,
            )


@helper
def _compare_bands(
    similar: Floats, places: Integers, band: int, other: int, margin: int, kept: Floats, out: Floats, row: int
) -> None:
    """The degree to which two bands find the same neighbours similar, judged by the ``len(kept)`` best."""
    is_own = other == len(similar) - 1
    for x in runs(out, margin, out.shape[1] - margin):
        # The usual two stay in registers.
        first = second = filled(1)
        for rank in range(2, len(kept)):
            store(kept, rank, 0, first)
        for cell in range(places.shape[1]):
            place = places[_SIMILAR, cell] + x
            difference = abs(load(similar, band, place) - load(similar, other, place))
            first, difference = lesser(first, difference), greater(first, difference)
            second, difference = lesser(second, difference), greater(second, difference)
            for rank in range(2, len(kept)):
                held = load(kept, rank, 0)
                store(kept, rank, 0, lesser(held, difference))
                difference = greater(held, difference)
        degree = filled(1)
        for rank in range(len(kept)):
            least = first if rank == 0 else second if rank == 1 else load(kept, rank, 0)
            degree *= 1 - least if is_own else _similar(least, _AGREE_LOW, _AGREE_SLOPE)
        store(out, row, x, degree)


@helper
def _judge_row(
    similar: Floats,
    places: Integers,
    references: Integers,
    margin: int,
    kept: Floats,
    degrees: Floats,
    noise_free: Floats,
    start: int,
) -> None:
    """`degrees` has three rows for each band: how it agrees with each reference, and how it fits in."""
    bands = len(noise_free)
    for band in range(bands):
        _compare_bands(similar, places, band, bands, margin, kept, degrees, 3 * band + 2)
    for band in range(bands):
        first = second = 0
        for side in range(2):
            other = references[band, side]
            first, second = second, 3 * band + side
            # Agreement is mutual, so the other band may have measured it already.
            if other < band and (references[other, 0] == band or references[other, 1] == band):
                second = 3 * other + (references[other, 0] != band)
            else:
                _compare_bands(similar, places, band, other, margin, kept, degrees, second)
        for x in runs(degrees, margin, degrees.shape[1] - margin):
            own = load(degrees, 3 * band + 2, x)
            one = own * load(degrees, first, x) * load(degrees, 3 * references[band, 0] + 2, x)
            two = own * load(degrees, second, x) * load(degrees, 3 * references[band, 1] + 2, x)
            store(noise_free, band, start + x, either(one, two) if bands > 2 else one)


@helper
def _repair_row(
    bands: Floats,
    similar: Floats,
    noise_free: Floats,
    places: Integers,
    references: Integers,
    span: Floats,
    y: int,
    size: int,
    margin: int,
    window: Doubles,
    out: Floats,
    noisy: Floats,
) -> None:
    """Average over the noise-free neighbours that the reference bands find similar."""
    number, _, width = bands.shape
    second_counts, own = np.float32(number > 2), y % size * width
    for band in range(number):
        trio = (band, references[band, 0], references[band, 1])
        for x in runs(bands, margin, width - margin):
            total = weight = filled(0)
            for cell in range(places.shape[1]):
                place = places[_SIMILAR, cell] + x
                share = either(load(similar, trio[1], place), second_counts * load(similar, trio[2], place))
                share *= load(noise_free, band, places[_TRUST, cell] + x)
                total += share * load(bands, band, y, places[_VALUE, cell] + x)
                weight += share
            trusted = load(noise_free, band, own + x)
            weight = trusted + (1 - trusted) * weight
            store(out, band, y, x, (trusted * load(bands, band, y, x) + (1 - trusted) * total) / weight)
            store(noisy, band, y, x, 1 - trusted)
            unsupported = bits(weight < _NO_WEIGHT)
            for lane in range(LANES if unsupported else 0):
                if unsupported >> lane & 1:
                    out[band, y, x + lane] = _vector_median(
                        bands, noise_free, trio, span, y, x + lane, size, window
                    )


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
) -> Real:
    """The first band of the window's pixel that is nearest to the noise-free ones, or to all if none is."""
    cells, total, costs = size * size, 0.0, window[4]
    for cell in range(cells):
        near_y, near_x, trust = y + cell // size - size // 2, x + cell % size - size // 2, 1.0
        for place in range(3):
            window[place, cell] = 0
            if place < len(bands):
                band = trio[place]
                window[place, cell] = bands[band, near_y, near_x] * (np.float64(span[trio[0]]) / span[band])
                trust *= noise_free[band, near_y % size * bands.shape[2] + near_x]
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
