"""Fuzzy derivative smoothing, and the block statistics that estimate its noise."""

import numpy as np

from .derivatives import derivative_rows, direction
from .fuzzy import ONE, ZERO, greater, lesser, middle, running_max, running_min
from .jit import Doubles, Flags, Floats, kernel
from .selection import quantile
from .windows import shifted

_EIGHTH = np.float32(1 / 8)
_BLOCK = 9


@kernel
def smooth_pass(planes: Floats, margin: int, small: Floats, span: Floats, out: Floats, noisy: Floats) -> None:
    """Pull each pixel towards its 8 neighbours, as far as two of three derivatives that way are small."""
    length = planes.shape[2] - 2 * margin
    pull, flatness = np.empty(length, np.float32), np.empty(length, np.float32)
    for index in range(len(planes)):
        plane, slope, reach = planes[index], ONE / small[index], span[index]
        for y in range(margin, planes.shape[1] - margin):
            for x in range(length):
                pull[x] = flatness[x] = ZERO
            for way in range(8):
                dy, dx = direction(way)
                ahead, here = derivative_rows(plane, y, dy, dx, 0, margin)
                left_ahead, left = derivative_rows(plane, y, dy, dx, 1, margin)
                right_ahead, right = derivative_rows(plane, y, dy, dx, -1, margin)
                for x in range(length):
                    step = ahead[x] - here[x]
                    typical = middle(abs(step), abs(left_ahead[x] - left[x]), abs(right_ahead[x] - right[x]))
                    flat = greater(ONE - typical * slope, ZERO)
                    pull[x] += greater(lesser(step, reach * flat), -reach * flat)
                    flatness[x] += flat
            row = shifted(plane, y, 0, margin)
            result, degree = shifted(out[index], y, 0, margin), shifted(noisy[index], y, 0, margin)
            for x in range(length):
                result[x] = row[x] + _EIGHTH * pull[x]
                degree[x] = _EIGHTH * flatness[x]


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
