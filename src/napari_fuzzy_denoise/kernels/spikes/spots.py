"""Arithmetic for detector spots, which are judged as whole clusters.

The picture is modelled as a Gaussian Markov field: a pixel's *residual* is its distance from a weighted mean
of its neighbours. From each seed, pixels are declared unknown one at a time, always the one that explains
most of the remaining residuals. A spot leaves calm surroundings after a few steps; real structure does not.
"""

import numpy as np

from ..fuzzy import ZERO, greater, lesser
from ..jit import Doubles, Flags, Floats, Integers, Real, inline, kernel

MOST_MEMBERS = 160
_MOST_CELLS = 640  # members and the pixels within 2 of them
_OUTER_WEIGHT = 0.3  # of a cell that touches no member, in a cluster's surroundings
_SCANNED = 64  # pixels that are passed over at once if none is large
FOOT = np.float32(0.85)  # of a peak's height, below its top
_ECHO = 1.3  # a neighbour's opposite residual beyond this many times a pixel's own is the cause of it
# A member must lower the log of the unrest by this much. The price falls as a cluster grows, or no large
# one could ever pay for itself.
_MEMBER_COST, _DISCOUNT = 0.2, 0.025
_LONE_RESIDUAL = 6.0  # a line that goes on leaves one large residual: it counts as this share of the unrest
# Growth goes on while a residual's square stands out by the first factor, or by the second once so many
# members have not improved the cluster.
_PROMISING, _PLAIN, _PATIENCE = 3.0, 12.0, 5
_MIRRORED_CELLS, _MIRRORED_UNREST = 5, 3  # pixels beyond the plane that can be members, and that count
_FOUR = np.float32(4)


@inline
def _quartet(values: Floats, y: int, x: int, dy: int, dx: int) -> Real:
    """The four pixels at an offset turned by right angles, less four times the centre at ``(y, x + 2)``."""
    opposite = values[y + dy, x + (2 + dx)] + values[y - dy, x + (2 - dx)]
    turned = values[y + dx, x + (2 - dy)] + values[y - dx, x + (2 + dy)]
    return opposite + turned - _FOUR * values[y, x + 2]


@kernel
def residuals(values: Floats, stencil: Floats) -> Floats:
    """Correlate with a 5 x 5 stencil that sums to 0 and has a square's symmetry. Exactly 0 on a constant."""
    height, width = values.shape
    out = np.zeros((height, width), np.float32)
    near, corner, far, knight, farthest = (
        stencil[2, 3],
        stencil[3, 3],
        stencil[2, 4],
        stencil[3, 4],
        stencil[4, 4],
    )
    for y in range(2, height - 2):
        for x in range(width - 4):
            inner = near * _quartet(values, y, x, 0, 1) + corner * _quartet(values, y, x, 1, 1)
            outer = far * _quartet(values, y, x, 0, 2) + farthest * _quartet(values, y, x, 2, 2)
            out[y, x + 2] = (
                inner + outer + knight * (_quartet(values, y, x, 1, 2) + _quartet(values, y, x, 2, 1))
            )
    return out


@kernel
def find_outliers(
    residual: Floats, plane: Floats, limit: tuple[float, float, float], margin: int
) -> Integers:
    """Flat indices of the pixels whose squared residual exceeds ``floor + gain * (level - base)``.

    `limit` holds those three. The level is taken a little way up the peak, since photons have a longer tail
    than a Gaussian. An index is negative unless the residual is about the largest in its 3 x 3.
    """
    height, width = residual.shape
    found, count = np.empty(height * width, np.int64), 0
    floor, gain, base = np.float32(limit[0]), np.float32(limit[1]), np.float32(limit[2])
    large = np.zeros(width, np.bool_)
    for y in range(margin, height - margin):
        row, levels = residual[y], plane[y]
        for x in range(width):
            large[x] = row[x] * row[x] > floor + greater(gain * (levels[x] - FOOT * row[x] - base), ZERO)
        for start in range(margin, width - margin, _SCANNED):
            part, any_large = large[start : min(start + _SCANNED, width - margin)], False
            for x in range(part.size):
                any_large |= part[x]
            for x in range(start, start + part.size * any_large):
                if large[x]:
                    highest = lowest = ZERO
                    for dy in range(-1, 2):
                        for dx in range(-1, 2):
                            share = residual[y + dy, x + dx] / row[x]
                            highest, lowest = greater(highest, share), lesser(lowest, share)
                    found[count] = (y * width + x) * (1 if highest <= 1 and lowest > -_ECHO else -1)
                    count += 1
    return found[:count]


@kernel
def surroundings(residual: Floats, seeds: Integers, width: int) -> Floats:
    """The mean size of the flat `residual` in eight 3 x 3 blocks around each seed, less the two busiest."""
    out = np.zeros(seeds.size, np.float32)
    for index in range(seeds.size):
        total = busiest = second = 0.0
        for block in range(9):
            if block != 4:
                centre, size = seeds[index] + 4 * (block // 3 - 1) * width + 4 * (block % 3 - 1), 0.0
                for row in range(centre - width, centre + width + 1, width):
                    size += abs(residual[row - 1]) + abs(residual[row]) + abs(residual[row + 1])
                total += size
                busiest, second = max(busiest, size), max(second, min(busiest, size))
        out[index] = (total - busiest - second) / 54
    return out


@kernel
def grow_spots(
    residual: Floats,
    width: int,
    bounds: tuple[int, int, int, int, int],
    stencil: Floats,
    seeds: Integers,
    floors: Doubles,
    limits: Integers,
    reach: int,
    optical: Flags,
) -> Doubles:
    """Find the best cluster around each seed of the flat `residual`.

    `floors` is the least scale of residuals at each seed, and `limits` the most members it may have. No
    cluster grows onto an `optical` peak.
    Beyond `bounds` lies the plane's mirror image, which is followed only for a few pixels. Its last entry is
    the height of each frame, if several lie below each other.

    Returns five rows with a column for each member: its seed's number, its flat index, its excess over the
    picture, its cluster's height, and the unrest that is left around the cluster.
    """
    table, filled = np.empty((5, limits.sum()), np.float64), 0
    slots = np.zeros((2 * reach + 5, 2 * reach + 5), np.int64)  # 1 + a pixel's number among the cells, or 0
    places = np.zeros((3, _MOST_CELLS), np.int64)
    cell_y, cell_x, members = places[0], places[1], places[2]
    cells = np.zeros((5, _MOST_CELLS), np.float32)
    # Given that the members are unknown: each cell's residual and its precision. A member has weight 0.
    left, precision, weight, counts, gains = cells[0], cells[1], cells[2], cells[3], cells[4]
    factor = np.zeros((MOST_MEMBERS, _MOST_CELLS), np.float32)  # Cholesky columns, one for each member

    for number in range(seeds.size):
        least_unrest = floors[number] * floors[number] + 1e-200
        sign = np.float32(1 if residual[seeds[number]] > 0 else -1)
        origin = seeds[number] - (reach + 2) * (width + 1)
        top, first = origin // width, origin % width
        frame_top = top - top % bounds[4]
        y = x = reach + 2
        count = size = best_size = 0
        height = best_height = scale = 0.0
        best = -np.inf
        while size < limits[number] and count + 25 <= _MOST_CELLS:
            for cell in range(count):
                factor[size, cell] = 0
            for dy in range(-2, 3):
                for dx in range(-2, 3):
                    cell = slots[y + dy, x + dx] - 1
                    if cell < 0:
                        cell, count = count, count + 1
                        slots[y + dy, x + dx], cell_y[cell], cell_x[cell] = count, y + dy, x + dx
                        row, place = top + y + dy, first + x + dx
                        own_row = row - frame_top
                        outside = max(
                            bounds[0] - own_row, own_row - bounds[1], bounds[2] - place, place - bounds[3]
                        )
                        left[cell], precision[cell] = sign * residual[row * width + place], 1
                        weight[cell] = _OUTER_WEIGHT * (outside < _MIRRORED_CELLS)
                        counts[cell] = outside < _MIRRORED_UNREST
                        for earlier in range(size):
                            factor[earlier, cell] = 0
                    if weight[cell] > 0 and abs(dy) < 2 and abs(dx) < 2:
                        weight[cell] = 1
                    factor[size, cell] = stencil[dy + 2, dx + 2]

            chosen = slots[y, x] - 1
            for earlier in range(size):
                overlap = factor[earlier, chosen]
                if overlap != 0:
                    for cell in range(count):
                        factor[size, cell] -= overlap * factor[earlier, cell]
            norm = np.float32(1) / np.sqrt(precision[chosen])
            gain = left[chosen] * norm
            members[size], gains[size], weight[chosen] = chosen, gain, 0

            unrest = total = following = 1e-300
            for cell in range(count):
                factor[size, cell] *= norm
                if weight[cell] > 0:
                    left[cell] -= gain * factor[size, cell]
                    precision[cell] -= factor[size, cell] * factor[size, cell]
                    square = weight[cell] * np.float64(left[cell]) * left[cell] / precision[cell]
                    unrest += counts[cell] * square
                    total += counts[cell] * weight[cell]
                    if square > following and left[cell] > 0:
                        following, y, x = square, cell_y[cell], cell_x[cell]
            height, size = max(height, gain), size + 1
            unrest = max(unrest / total, following / _LONE_RESIDUAL)
            merit = -np.log(unrest + least_unrest / 2) - _MEMBER_COST * size / (1 + _DISCOUNT * size)
            if merit > best:
                best, best_size, scale = merit, size, np.sqrt(max(unrest, least_unrest))
                best_height = height
            worthwhile = (_PROMISING if size < best_size + _PATIENCE else _PLAIN) * least_unrest
            is_far = max(abs(y - reach - 2), abs(x - reach - 2)) > reach
            if following <= worthwhile or is_far or optical[origin + y * width + x]:
                break

        for member in range(best_size - 1, -1, -1):  # back-substitution turns gains into excesses
            for later in range(member + 1, best_size):
                gains[member] -= factor[member, members[later]] * gains[later]
            cell = members[member]
            gains[member] /= factor[member, cell]
            table[0, filled], table[1, filled] = number, origin + cell_y[cell] * width + cell_x[cell]
            table[2, filled], table[3, filled], table[4, filled] = sign * gains[member], best_height, scale
            filled += 1
        for cell in range(count):
            slots[cell_y[cell], cell_x[cell]] = 0
    return table[:, :filled]
