"""Robust statistics of a (patch, channel, y, x) sample. An empty `valid` means that all of it is valid."""

import numpy as np

from .fuzzy import running_min
from .jit import Doubles, Flags, Floats, helper, inline, kernel
from .lanes import LANES, runs, store
from .selection import quantile, select
from .windows import ends_at, sort_columns

# The median distance of Gaussian noise from its 3 x 3 median, in σ.
_MEDIAN_RESIDUAL = 0.583
_MOST_MEDIANS = 1 << 16
_FEWEST_RESIDUALS, _MOST_RESIDUALS = 128, 1024
_TAIL = 0.001
_LANE_DEPTH = 64
NO_HOLES = np.empty((0, 0, 0, 0), bool)


def robust_ranges(values: Floats, valid: Flags) -> Doubles:
    """Per channel, the 0.1-99.9 percentile span of the 3 x 3 median, but at least 80 times the noise's σ."""
    span, sigma = spans_and_sigmas(values, valid)
    # On a flat image, any difference at all is a large one.
    return np.maximum(np.maximum(span, 80 * sigma), 1e-12)


def spans_and_sigmas(values: Floats, valid: Flags) -> Doubles:
    width = values.shape[-1]
    if width < LANES:
        values = np.pad(values, ((0, 0), (0, 0), (0, 0), (0, LANES - width)), "reflect")
    return _spans_and_sigmas(values, width, valid)


@kernel
def _spans_and_sigmas(values: Floats, width: int, valid: Flags) -> Doubles:
    """Of the first `width` columns."""
    patches, channels, height, _ = values.shape
    out = np.zeros((2, channels))
    size = patches * height * width
    medians, residuals = np.empty(size + LANES, np.float32), np.empty(size, np.float32)
    # Every few rows are enough, since each median sees three.
    row_step = min(max(size // _MOST_MEDIANS, 1), 4)
    wanted = min(max(size // 32, _FEWEST_RESIDUALS), _MOST_RESIDUALS)
    for channel in range(channels):
        stride = size // row_step // wanted | 1
        count, probed = _collect(values, width, valid, channel, row_step, stride, medians, residuals)
        if probed < wanted // 4 and stride > 1:  # mostly holes or flat: look closer
            stride, every_row = row_step * stride * probed // wanted | 1, min(row_step, 1)
            count, probed = _collect(values, width, valid, channel, every_row, stride, medians, residuals)
        if count:
            out[0, channel] = _inner_span(medians[:count])
        if probed:
            out[1, channel] = quantile(residuals[:probed], 0.5) / _MEDIAN_RESIDUAL
    return out


@helper
def _collect(
    values: Floats,
    width: int,
    valid: Flags,
    channel: int,
    row_step: int,
    stride: int,
    medians: Floats,
    residuals: Floats,
) -> tuple[int, int]:
    """Gather the valid 3 x 3 medians of some rows, and every `stride`-th pixel's distance from its median."""
    patches, height = len(values), values.shape[2]
    columns, spans = np.empty((3, values.shape[3] + 2), np.float32), np.empty(values.shape[3], np.float32)
    count = probed = probe = 0
    for patch in range(patches):
        plane = values[patch, channel]
        for y in range(0, height, row_step):
            median = medians[count : count + width]
            sort_columns(plane, y, columns)
            for x in runs(plane, 0, len(spans)):
                centre, least, most = ends_at(columns, x)
                store(medians, count + x, centre)
                store(spans, x, most - least)
            while probe < width:
                # Flat areas, such as a zero background, say nothing about the noise elsewhere.
                if spans[probe] > 0 and (valid.size == 0 or valid[patch, channel, y, probe]):
                    residuals[probed] = abs(plane[y, probe] - median[probe])
                    probed += 1
                probe += stride
            probe -= width
            count += _keep_valid(median, valid[patch, channel, y]) if valid.size else width
    return count, probed


@inline
def _keep_valid(row: Floats, valid: Flags) -> int:
    """Move the valid values to the front, and count them."""
    count = 0
    for x in range(row.size):
        count += valid[x]
    if 0 < count < row.size:
        kept = 0
        for x in range(row.size):
            row[kept] = row[x]
            kept += valid[x]
    return count


@helper
def _inner_span(values: Floats) -> float:
    """The span without the lowest and highest 0.1 %, found without ordering more than the tails.

    The values are dealt into lanes. The tails lie in the few lanes that have the most extreme values.
    """
    rank = int(_TAIL * (values.size - 1))
    lanes = max(values.size // _LANE_DEPTH, rank + 1)
    ends = np.empty((2, lanes), np.float32)
    lows, negated_highs = ends[0], ends[1]
    for lane in range(lanes):
        lows[lane], negated_highs[lane] = values[lane], -values[lane]
    for start in range(lanes, values.size, lanes):
        dealt = values[start : start + lanes]
        for lane in range(dealt.size):
            lows[lane] = running_min(dealt[lane], lows[lane])
            negated_highs[lane] = running_min(-dealt[lane], negated_highs[lane])
    span = 0.0
    tail = np.empty(max(lanes, (rank + 1) * (values.size // lanes + 1)), np.float32)
    for side in range(2):
        for lane in range(lanes):
            tail[lane] = ends[side, lane]
        bound, count = select(tail[:lanes], rank), 0
        for lane in range(lanes):
            if ends[side, lane] < bound:
                for index in range(lane, values.size, lanes):
                    tail[count] = -values[index] if side else values[index]
                    count += tail[count] < bound
        span -= select(tail[:count], rank) if count > rank else bound
    return span
