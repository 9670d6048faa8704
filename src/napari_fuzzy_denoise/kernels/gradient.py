"""Fuzzy random impulse reduction: two detection units, then a repair from pixels that resemble the median."""

import numpy as np

from .derivatives import derivative_rows, direction
from .fuzzy import ONE, ZERO, blend, degree_of, either, ramp, running_min
from .jit import Floats, kernel
from .windows import shifted

_EIGHTH, _NINTH, _FIFTH, _TENTH = map(np.float32, (1 / 8, 1 / 9, 0.2, 0.1))


@kernel
def detect(planes: Floats, margin: int, flagged: Floats) -> None:
    """Write how far each pixel stands out, or 0 where its derivatives suggest an edge, not an impulse."""
    height, length = planes.shape[1], planes.shape[2] - 2 * margin
    roughness = np.empty(planes.shape[1:], np.float32)
    usual, slope = np.empty(length, np.float32), np.empty(length, np.float32)
    calmest, evidence = np.empty(length, np.float32), np.empty(length, np.float32)
    for index in range(len(planes)):
        plane = planes[index]
        _mean_differences(plane, margin - 1, roughness)
        for y in range(margin, height - margin):
            for x in range(length):
                usual[x], calmest[x], evidence[x] = ZERO, np.inf, ZERO
            for cell in range(9):
                near = shifted(roughness, y + cell // 3 - 1, cell % 3 - 1, margin)
                for x in range(length):
                    usual[x] += near[x]
                    calmest[x] = running_min(near[x], calmest[x])
            for x in range(length):
                usual[x] *= _NINTH
                slope[x] = ONE / (_FIFTH * usual[x])
            for way in range(8):
                dy, dx = direction(way)
                ahead, here = derivative_rows(plane, y, dy, dx, 0, margin, margin + length)
                left_ahead, left = derivative_rows(plane, y, dy, dx, 1, margin, margin + length)
                right_ahead, right = derivative_rows(plane, y, dy, dx, -1, margin, margin + length)
                for x in range(length):
                    large = degree_of((abs(ahead[x] - here[x]) - usual[x]) * slope[x])
                    left_large = degree_of((abs(left_ahead[x] - left[x]) - usual[x]) * slope[x])
                    right_large = degree_of((abs(right_ahead[x] - right[x]) - usual[x]) * slope[x])
                    sides_large = left_large * right_large
                    sides_small = (ONE - left_large) * (ONE - right_large)
                    impulse = either((ONE - large) * sides_large, large * (ONE - sides_large))
                    noise_free = either(large * sides_large, (ONE - large) * sides_small)
                    evidence[x] += impulse - noise_free
            own, row = shifted(roughness, y, 0, margin), shifted(flagged[index], y, 0, margin)
            for x in range(length):
                stands_out = ramp(abs(usual[x] - own[x]) - calmest[x], ZERO, _FIFTH * calmest[x])
                row[x] = stands_out if evidence[x] >= ZERO else ZERO


@kernel
def _mean_differences(plane: Floats, margin: int, out: Floats) -> None:
    for y in range(margin, plane.shape[0] - margin):
        row, mean = shifted(plane, y, 0, margin), shifted(out, y, 0, margin)
        for x in range(row.size):
            mean[x] = ZERO
        for way in range(8):
            dy, dx = direction(way)
            near = shifted(plane, y + dy, dx, margin)
            for x in range(row.size):
                mean[x] += _EIGHTH * abs(near[x] - row[x])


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
