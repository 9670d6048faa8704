"""Arithmetic for detector spots, which are judged as whole clusters.

The picture is modelled as a Gaussian Markov field: a pixel's *residual* is its distance from a weighted mean
of its neighbours. From each seed, pixels are declared unknown one at a time, always the one that explains most
of the remaining residuals. A spot leaves calm surroundings after a few steps; real structure does not.
"""

import numpy as np

from .jit import Floats, Integers, Real, inline, kernel

MOST_MEMBERS = 160
_MOST_CELLS = 640  # members and the pixels within 2 of them
# The columns of the table of clusters' members that `grow_spots` returns.
SEED, PIXEL, EXCESS, SCORE, CERTAINTY = range(5)


@kernel
def residuals(values: Floats, stencil: Floats) -> Floats:
    """Correlate with a 5 x 5 stencil that sums to 0. Exactly 0 where the values are constant."""
    height, width = values.shape
    out = np.zeros((height, width), np.float32)
    for y in range(2, height - 2):
        for tap in range(12):
            dy, dx = tap // 5, tap % 5
            weight = stencil[dy, dx]
            if weight != 0:
                behind, ahead = values[y + dy - 2, dx:], values[y + 2 - dy, 4 - dx :]
                for x in range(width - 4):
                    out[y, x + 2] += weight * ((behind[x] - values[y, x + 2]) + (ahead[x] - values[y, x + 2]))
    return out


@kernel
def find_seeds(residual: Floats, least: float, margin: int) -> Integers:
    """Flat indices of the pixels whose residual exceeds `least` and is about the largest in their 3 x 3."""
    height, width = residual.shape
    seeds, count, limit = np.empty(height * width, np.int64), 0, np.float32(least)
    for y in range(margin, height - margin):
        row = residual[y, margin:]
        for x in range(width - 2 * margin):
            if abs(row[x]) > limit:
                highest = lowest = np.float32(0)
                for dy in range(-1, 2):
                    for dx in range(margin - 1, margin + 2):
                        share = residual[y + dy, x + dx] / row[x]
                        highest, lowest = max(highest, share), min(lowest, share)
                if highest <= 1 and lowest > -1.3:
                    seeds[count] = y * width + x + margin
                    count += 1
    return seeds[:count]


@inline
def _second_lowest(lowest: Real, second: Real, value: Real) -> tuple[Real, Real]:
    return min(lowest, value), min(second, max(lowest, value))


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
    stencil: Floats,
    seeds: Integers,
    floors: Floats,
    limits: Integers,
    reach: int,
    tune: Floats,
) -> np.ndarray:
    """Find the best cluster around each seed of the flat `residual`: a table with a row for each member.

    `floors` is the least scale of residuals at each seed, and `limits` the most members it may have. A cluster's
    score is its height in units of what remains around it; a member's certainty is its own excess in these units.
    """
    side = 2 * reach + 5
    table, rows = np.empty((limits.sum(), 5), np.float64), 0
    slots = np.zeros((side, side), np.int64)  # 1 + a pixel's index among the cells; 0 if it is none
    cell_y, cell_x = np.zeros(_MOST_CELLS, np.int64), np.zeros(_MOST_CELLS, np.int64)
    # For each cell: its residual and precision with the members unknown, and its weight in the surroundings.
    cells = np.zeros((3, _MOST_CELLS), np.float32)
    left, precision, weight = cells[0], cells[1], cells[2]
    factor = np.zeros((MOST_MEMBERS, _MOST_CELLS), np.float32)  # Cholesky columns, one for each member
    members, gains = np.zeros(MOST_MEMBERS, np.int64), np.zeros(MOST_MEMBERS, np.float32)

    for index in range(seeds.size):
        seed, floor = seeds[index], floors[index]
        sign = np.float32(1 if residual[seed] > 0 else -1)
        origin = seed - (reach + 2) * (width + 1)
        y = x = reach + 2
        count = size = best_size = 0
        height = score = scale = 0.0
        best = -np.inf
        while size < limits[index] and count + 25 <= _MOST_CELLS:
            column = factor[size]
            for cell in range(count):
                column[cell] = 0
            for dy in range(-2, 3):
                for dx in range(-2, 3):
                    cell = slots[y + dy, x + dx] - 1
                    if cell < 0:
                        cell, count = count, count + 1
                        slots[y + dy, x + dx], cell_y[cell], cell_x[cell] = count, y + dy, x + dx
                        left[cell] = sign * residual[origin + (y + dy) * width + x + dx]
                        precision[cell], weight[cell] = 1, tune[0]
                        for earlier in range(size):
                            factor[earlier, cell] = 0
                    if weight[cell] > 0 and abs(dy) < 2 and abs(dx) < 2:
                        weight[cell] = 1
                    column[cell] = stencil[dy + 2, dx + 2]

            chosen = slots[y, x] - 1
            for earlier in range(size):
                overlap = factor[earlier, chosen]
                if overlap != 0:
                    for cell in range(count):
                        column[cell] -= overlap * factor[earlier, cell]
            norm = np.float32(1) / np.sqrt(precision[chosen])
            gain = left[chosen] * norm
            members[size], gains[size], weight[chosen] = chosen, gain, 0
            height, size = max(height, gain), size + 1

            unrest = total = following = 0.0
            for cell in range(count):
                column[cell] *= norm
                if weight[cell] > 0:
                    left[cell] -= gain * column[cell]
                    precision[cell] -= column[cell] * column[cell]
                    square = left[cell] * left[cell] / precision[cell]
                    unrest += weight[cell] * square
                    total += weight[cell]
                    if left[cell] > 0 and weight[cell] * square > following * 1.0:
                        following, y, x = weight[cell] * square, cell_y[cell], cell_x[cell]
            unrest = max(unrest / total, following * tune[1])
            merit = -np.log(unrest + tune[2] * floor * floor) - tune[3] * size ** tune[4]
            if merit > best:
                best, best_size, scale = merit, size, np.sqrt(max(unrest, floor * floor))
                score = height / scale
            if following < tune[5] * floor * floor or max(abs(y - reach - 2), abs(x - reach - 2)) > reach:
                break

        for member in range(best_size - 1, -1, -1):  # back-substitution turns gains into excesses
            for later in range(member + 1, best_size):
                gains[member] -= factor[member, members[later]] * gains[later]
            cell = members[member]
            gains[member] /= factor[member, cell]
            table[rows, SEED], table[rows, PIXEL] = index, origin + cell_y[cell] * width + cell_x[cell]
            table[rows, EXCESS], table[rows, SCORE] = sign * gains[member], score
            table[rows, CERTAINTY] = gains[member] / scale
            rows += 1
        for cell in range(count):
            slots[cell_y[cell], cell_x[cell]] = 0
    return table[:rows]
