"""Fuzzy derivative smoothing, and the block statistics that estimate its noise."""

import numpy as np

from ..fuzzy import ONE, ZERO, greater, lesser, middle, running_max, running_min
from ..jit import Doubles, Flags, Floats, Real, inline, kernel
from ..selection import quantile
from ..windows import shifted
from .derivatives import derivative_rows, direction

_EIGHTH = np.float32(1 / 8)
_BLOCK = 9


@kernel
def smooth_pass(planes: Floats, margin: int, small: Floats, span: Floats, out: Floats, noisy: Floats) -> None:
    """Pull each pixel towards its 8 neighbours, as far as two of three derivatives that way are small.

    Two neighbours pull on each other equally, so each pair is judged once, from the earlier pixel.
    """
    height, width = planes.shape[1:]
    pulls, flats = np.empty((2, 4, width), np.float32), np.empty((2, 4, width), np.float32)
    for index in range(len(planes)):
        plane, slope, reach = planes[index], ONE / small[index], span[index]
        for y in range(margin - 1, height - margin):
            for way in range(4):
                dy, dx = direction(4 + way)
                # One more column, on the side from which the pairs reach into the result.
                start, stop = margin - max(dx, 0), width - margin - min(dx, 0)
                ahead, here = derivative_rows(plane, y, dy, dx, 0, start, stop)
                left_ahead, left = derivative_rows(plane, y, dy, dx, 1, start, stop)
                right_ahead, right = derivative_rows(plane, y, dy, dx, -1, start, stop)
                pull, flat = pulls[y % 2, way, start:], flats[y % 2, way, start:]
                for x in range(stop - start):
                    step = ahead[x] - here[x]
                    typical = middle(abs(step), abs(left_ahead[x] - left[x]), abs(right_ahead[x] - right[x]))
                    flat[x] = degree = greater(ONE - typical * slope, ZERO)
                    pull[x] = greater(lesser(step, reach * degree), -reach * degree)
            if y >= margin:
                row, result = shifted(plane, y, 0, margin), shifted(out[index], y, 0, margin)
                _mean_over_pairs(pulls[y % 2], pulls[1 - y % 2], -ONE, margin, result)
                for x in range(row.size):
                    result[x] += row[x]
                _mean_over_pairs(
                    flats[y % 2], flats[1 - y % 2], ONE, margin, shifted(noisy[index], y, 0, margin)
                )


@inline
def _mean_over_pairs(pairs: Floats, above: Floats, sign: Real, margin: int, out: Floats) -> None:
    """Over a pixel's own 4 pairs and, times `sign`, the 4 that reach it from the left and from above."""
    a, b, c, d = pairs[0, margin:], pairs[1, margin:], pairs[2, margin:], pairs[3, margin:]
    e, f, g, h = pairs[0, margin - 1 :], above[1, margin + 1 :], above[2, margin:], above[3, margin - 1 :]
    for x in range(out.size):
        out[x] = _EIGHTH * ((a[x] + b[x] + c[x] + d[x]) + sign * (e[x] + f[x] + g[x] + h[x]))


@kernel
def flat_block_spans(values: Floats, valid: Flags) -> Doubles:
    """Per channel of a sample, the 20th percentile of the spans of its 9 x 9 blocks; 0 with no block to use.

    Blocks that are constant or hold a hole are left out. An empty `valid` means that there are no holes.
    """
    patches, channels, height, width = values.shape
    out = np.zeros(channels)
    spans = np.empty(patches * (height // _BLOCK) * (width // _BLOCK), np.float32)
    least, most = np.empty(width, np.float32), np.empty(width, np.float32)
    complete = np.empty(width, np.bool_)
    for channel in range(channels):
        count = 0
        for patch in range(patches):
            for top in range(0, height - _BLOCK + 1, _BLOCK):
                for x in range(width):
                    least[x], most[x], complete[x] = np.inf, -np.inf, True
                for y in range(top, top + _BLOCK):
                    row = values[patch, channel, y]
                    for x in range(width):
                        least[x], most[x] = running_min(row[x], least[x]), running_max(row[x], most[x])
                    for x in range(width if valid.size else 0):
                        complete[x] &= valid[patch, channel, y, x]
                for left in range(0, width - _BLOCK + 1, _BLOCK):
                    low, high, usable = least[left], most[left], True
                    for x in range(left, left + _BLOCK):
                        low, high, usable = (
                            lesser(low, least[x]),
                            greater(high, most[x]),
                            usable & complete[x],
                        )
                    if usable and high > low:
                        spans[count] = high - low
                        count += 1
        if count:
            out[channel] = quantile(spans[:count], 0.2)
    return out
