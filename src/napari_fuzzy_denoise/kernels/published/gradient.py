"""Fuzzy random impulse reduction: two detection units, then a repair from pixels that resemble the median."""

import numpy as np

from ..fuzzy import ONE, ZERO, blend, degree_of, lesser, ramp
from ..jit import Floats, Real, helper, inline, kernel
from ..windows import shifted
from .derivatives import derivative_rows, direction

_EIGHTH, _NINTH, _FIFTH, _TENTH, _THREE = map(np.float32, (1 / 8, 1 / 9, 0.2, 0.1, 3))


@inline
def _impulse_lead(own: Real, left: Real, right: Real, usual: Real, slope: Real) -> Real:
    """How far three parallel derivatives speak for an impulse, less how far they speak against one.

    For an impulse: ``(not large and sides_large) or (large and not sides_large)``. Against:
    ``(large and sides_large) or (not large and sides_small)``. This is their difference, multiplied out.
    """
    large = degree_of((abs(own) - usual) * slope)
    left, right = degree_of((abs(left) - usual) * slope), degree_of((abs(right) - usual) * slope)
    sides_large = left * right
    all_large, one_side = large * sides_large, left + right - sides_large - sides_large
    sides_small = ONE - sides_large - one_side
    return sides_large + large - _THREE * all_large - (ONE - large) * (sides_small + all_large * one_side)


@kernel
def detect(planes: Floats, margin: int, flagged: Floats) -> None:
    """Write how far each pixel stands out, or 0 where its derivatives suggest an edge, not an impulse."""
    height, length = planes.shape[1], planes.shape[2] - 2 * margin
    roughness = np.empty((3, length + 2), np.float32)  # of the last three rows
    usual, slope = np.empty(length, np.float32), np.empty(length, np.float32)
    calmest, evidence = np.empty(length, np.float32), np.empty(length, np.float32)
    for index in range(len(planes)):
        plane = planes[index]
        for y in range(margin - 2, height - margin):
            _mean_differences(plane, y + 1, margin - 2, roughness[(y + 1) % 3])
            if y < margin:
                continue
            above, own, below = roughness[(y - 1) % 3], roughness[y % 3], roughness[(y + 1) % 3]
            for x in range(length):
                total, least = ZERO, own[x + 1]
                for dx in range(3):
                    total += above[x + dx] + own[x + dx] + below[x + dx]
                    least = lesser(least, lesser(lesser(above[x + dx], own[x + dx]), below[x + dx]))
                usual[x], calmest[x] = _NINTH * total, least
            for x in range(length):
                slope[x], evidence[x] = ONE / (_FIFTH * usual[x]), ZERO
            for way in range(4):
                _add_evidence(plane, y, way, margin, usual, slope, evidence)
            row = shifted(flagged[index], y, 0, margin)
            for x in range(length):
                stands_out = ramp(abs(usual[x] - own[x + 1]) - calmest[x], ZERO, _FIFTH * calmest[x])
                row[x] = stands_out if evidence[x] >= ZERO else ZERO


@helper
def _add_evidence(
    plane: Floats, y: int, way: int, start: int, usual: Floats, slope: Floats, out: Floats
) -> None:
    """For one direction and its opposite, whose derivatives start from the same three pixels."""
    (dy, dx), stop = direction(way), start + out.size
    ahead, here = derivative_rows(plane, y, dy, dx, 0, start, stop)
    left_ahead, left = derivative_rows(plane, y, dy, dx, 1, start, stop)
    right_ahead, right = derivative_rows(plane, y, dy, dx, -1, start, stop)
    behind = derivative_rows(plane, y, -dy, -dx, 0, start, stop)[0]
    left_behind = derivative_rows(plane, y, -dy, -dx, -1, start, stop)[0]
    right_behind = derivative_rows(plane, y, -dy, -dx, 1, start, stop)[0]
    for x in range(out.size):
        a, b, c, limit, rise = here[x], left[x], right[x], usual[x], slope[x]
        forward = _impulse_lead(ahead[x] - a, left_ahead[x] - b, right_ahead[x] - c, limit, rise)
        out[x] += forward + _impulse_lead(behind[x] - a, left_behind[x] - b, right_behind[x] - c, limit, rise)


@helper
def _mean_differences(plane: Floats, y: int, start: int, out: Floats) -> None:
    """To the 8 neighbours, for row `y` from the column after `start`."""
    above, row, below = plane[y - 1, start:], plane[y, start:], plane[y + 1, start:]
    for x in range(out.size):
        centre = row[x + 1]
        total = abs(row[x] - centre) + abs(row[x + 2] - centre)
        for dx in range(3):
            total += abs(above[x + dx] - centre) + abs(below[x + dx] - centre)
        out[x] = _EIGHTH * total


@kernel
def repair(planes: Floats, ranked: Floats, size: int, margin: int, out: Floats, noisy: Floats) -> None:
    """Repair the pixels that `noisy` flags, and turn it into their membership.

    `ranked` (3, plane, y, x) holds each window's median, least and largest value.
    """
    length = planes.shape[2] - 2 * margin
    tolerance, slope = np.empty(length, np.float32), np.empty(length, np.float32)
    total, weight = np.empty(length, np.float32), np.empty(length, np.float32)
    for index in range(len(planes)):
        for y in range(margin, planes.shape[1] - margin):
            median = shifted(ranked[0, index], y, 0, margin)
            least, most = shifted(ranked[1, index], y, 0, margin), shifted(ranked[2, index], y, 0, margin)
            for x in range(length):
                tolerance[x] = _EIGHTH * (most[x] - least[x])
                slope[x] = ONE / (_TENTH * tolerance[x])
                total[x] = weight[x] = ZERO
            for cell in range(size * size):
                near = shifted(planes[index], y + cell // size - size // 2, cell % size - size // 2, margin)
                for x in range(length):
                    offset = near[x] - median[x]
                    similar = ONE - degree_of((abs(offset) - tolerance[x]) * slope[x])
                    total[x] += similar * offset
                    weight[x] += similar
            row = shifted(planes[index], y, 0, margin)
            result, degree = shifted(out[index], y, 0, margin), shifted(noisy[index], y, 0, margin)
            for x in range(length):
                unlike = degree_of((abs(row[x] - median[x]) - tolerance[x]) * slope[x])
                result[x] = blend(
                    row[x], median[x] + total[x] / weight[x], unlike if degree[x] > ZERO else ZERO
                )
                degree[x] *= unlike
