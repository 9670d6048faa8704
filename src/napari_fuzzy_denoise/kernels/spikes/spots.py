"""Arithmetic for detector spots, which are judged as whole clusters.

The picture is modelled as a Gaussian Markov field: a pixel's *residual* is its distance from a weighted mean
of its neighbours. From each seed, pixels are declared unknown one at a time, always the one that explains
most of the remaining residuals. A spot leaves calm surroundings after a few steps; real structure does not.
"""

import numpy as np

from ..jit import Doubles, Flags, Floats, Integers, Real, inline, kernel

MOST_MEMBERS = 160
_MOST_CELLS = 640  # members and the pixels within 2 of them
_OUTER_WEIGHT = 0.3  # of a cell that touches no member, in a cluster's surroundings
_SCANNED = 64  # pixels that are passed over at once if none is large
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
def find_seeds(residual: Floats, least: float, margin: int) -> Integers:
    """Flat indices of the pixels whose residual exceeds `least` and is about the largest in their 3 x 3."""
    height, width = residual.shape
    seeds, count, limit = np.empty(height * width, np.int64), 0, np.float32(least)
    for y in range(margin, height - margin):
        for start in range(margin, width - margin, _SCANNED):
            row, any_large = residual[y, start : min(start + _SCANNED, width - margin)], False
            for x in range(row.size):
                any_large |= abs(row[x]) > limit
            for x in range(row.size if any_large else 0):
                if abs(row[x]) > limit:
                    highest = lowest = np.float32(0)
                    for dy in range(-1, 2):
                        for dx in range(start - 1, start + 2):
                            share = residual[y + dy, x + dx] / row[x]
                            highest, lowest = max(highest, share), min(lowest, share)
                    if highest <= 1 and lowest > -1.3:
                        seeds[count] = y * width + x + start
                        count += 1
    return seeds[:count]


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
    bounds: tuple[int, int, int, int],
    stencil: Floats,
    seeds: Integers,
    floors: Doubles,
    limits: Integers,
    reach: int,
    costs: tuple[float, float],
    blurred: Flags,
) -> Doubles:
    """Find the best cluster around each seed of the flat `residual`.

    `floors` is the least scale of residuals at each seed, and `limits` the most members it may have. `costs`
    are the price of a member and its discount in large clusters; the peaks of `blurred` objects cost more.
    Beyond `bounds` lies the plane's mirror image, which is followed only for a few pixels.

    Returns five rows with a column for each member: its seed's number, its flat index, its excess over the
    picture, and its cluster's height and its own excess in units of the unrest left around the cluster.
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
        y = x = reach + 2
        count = size = best_size = 0
        height = score = scale = surcharge = 0.0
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
                        outside = max(bounds[0] - row, row - bounds[1], bounds[2] - place, place - bounds[3])
                        left[cell], precision[cell] = sign * residual[row * width + place], 1
                        weight[cell], counts[cell] = _OUTER_WEIGHT * (outside < 5), outside < 3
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
            surcharge += 1.5 * (size > 0 and blurred[origin + y * width + x])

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
            # A line that goes on leaves one large residual, which a mean over the surroundings would hide.
            unrest = max(unrest / total, following / 6)
            merit = -np.log(unrest + least_unrest / 2) - costs[0] * size / (1 + costs[1] * size) - surcharge
            if merit > best:
                best, best_size, scale = merit, size, np.sqrt(max(unrest, least_unrest))
                score = height / scale
            # Go on while something stands out; once the cluster has stopped improving, it must do so clearly.
            worthwhile = (3 if size < best_size + 5 else 12) * least_unrest
            if following <= worthwhile or max(abs(y - reach - 2), abs(x - reach - 2)) > reach:
                break

        for member in range(best_size - 1, -1, -1):  # back-substitution turns gains into excesses
            for later in range(member + 1, best_size):
                gains[member] -= factor[member, members[later]] * gains[later]
            cell = members[member]
            gains[member] /= factor[member, cell]
            table[0, filled], table[1, filled] = number, origin + cell_y[cell] * width + cell_x[cell]
            table[2, filled], table[3, filled], table[4, filled] = (
                sign * gains[member],
                score,
                gains[member] / scale,
            )
            filled += 1
        for cell in range(count):
            slots[cell_y[cell], cell_x[cell]] = 0
    return table[:, :filled]
