"""Stack similar patches, and shrink each component of a stack by its degree of being signal.

Planes are in units of the noise's σ. The scheme is that of BM3D (Dabov, Foi, Katkovnik and Egiazarian 2007),
with one search serving both stages, and a soft degree in place of the first stage's hard threshold.
"""

import numpy as np

from ..fuzzy import ONE, ZERO
from ..jit import Array, Floats, Real, inline, kernel
from .patch import (
    SIDE,
    dct,
    haar,
    inverse_dct,
    inverse_haar,
    larger,
    load_patch,
    smallest,
    store_patch,
    total,
)

STEP = SIDE // 2  # between reference patches
SEARCH = 2 * SIDE  # partners lie at offsets from -SIDE to SIDE - 1
GROUP = 16  # patches in a full group
REACH = SEARCH - 1 + SIDE - 1  # of one stage: across the search window, and one patch more

_ITSELF = SIDE * SEARCH + SIDE
_PLACES = np.arange(SEARCH * SEARCH, dtype=np.float32).reshape(SEARCH, SEARCH)
_FAR = np.float32(2**24)  # float32 holds every whole number below it
_COARSE = np.float32(2**31)  # adding and subtracting it rounds to a multiple of 256
_HALF_ROOT = np.float32(np.sqrt(0.5))
_WINDOW = np.outer(np.kaiser(SIDE, 2), np.kaiser(SIDE, 2)).astype(np.float32)
_MEAN_ONLY = (np.arange(SIDE * SIDE) == 0).astype(np.float32).reshape(SIDE, SIDE)


@kernel
def find_groups(guide: Floats, top: int, left: int, unlike: Real, members: Array, sizes: Array) -> None:
    """For the reference patch at ``(top + STEP * row, left + STEP * column)``, list its closest partners.

    `members` gets places in the search window, the patch itself first, and `sizes` a power of two. Patches
    whose mean squared difference reaches `unlike` are no partners.
    """
    rows, columns = sizes.shape
    # A patch is 2 x 2 cells, and a cell's distances at all offsets serve the four patches that share it.
    cells = np.empty((2 * SEARCH, (columns + 1) * SEARCH), np.float32)
    keys = np.empty((SEARCH, SEARCH), np.float32)
    nearest = np.empty(4, np.float32)
    scale = np.float32(_FAR / (unlike * SIDE * SIDE))
    for row in range(-1, rows):
        for column in range(columns + 1):
            y, x = top + STEP * (row + 1), left + STEP * column
            for quarter in range(4):
                down, right = SIDE * (quarter >> 1), SIDE * (quarter & 1)
                distance = load_patch(_WINDOW, 0, 0) * ZERO
                for i in range(y, y + STEP):
                    for j in range(x, x + STEP):
                        difference = load_patch(guide, i + down - SIDE, j + right - SIDE) - guide[i, j]
                        distance = distance + difference * difference
                store_patch(cells, SEARCH * (row & 1) + down, SEARCH * column + right, distance)
        for column in range(columns if row >= 0 else 0):
            for quarter in range(4):
                down, right = SIDE * (quarter >> 1), SIDE * (quarter & 1)
                x = SEARCH * column + right
                one = load_patch(cells, down, x) + load_patch(cells, down, x + SEARCH)
                other = load_patch(cells, SEARCH + down, x) + load_patch(cells, SEARCH + down, x + SEARCH)
                # With the place in its low bits, the smallest key names its patch and no two keys tie.
                key = ((one + other) * scale + _COARSE) - _COARSE + load_patch(_PLACES, down, right)
                store_patch(keys, down, right, key)
                nearest[quarter] = smallest(key)
            place, found = _ITSELF, 0
            while True:
                members[row, column, found] = place
                found += 1
                if found & (found - 1) == 0:
                    sizes[row, column] = found
                y, x = place // SEARCH, place % SEARCH
                keys[y, x] = _FAR
                nearest[y // SIDE * 2 + x // SIDE] = smallest(load_patch(keys, y & SIDE, x & SIDE))
                best = nearest[0]
                for quarter in range(1, 4):
                    best = nearest[quarter] if nearest[quarter] < best else best
                if found == GROUP or best >= _FAR:
                    break
                place = int(best) % (SEARCH * SEARCH)


@inline
def _across_group(stack: Floats, size: Real, backwards: bool) -> None:
    """The Haar transform from patch to patch, in place. The first patch becomes the group's mean."""
    gap = size >> 1 if backwards else 1
    while 0 < gap < size:
        first = 0
        while first < size:
            one, other = load_patch(stack, SIDE * first, 0), load_patch(stack, SIDE * (first + gap), 0)
            store_patch(stack, SIDE * first, 0, (one + other) * _HALF_ROOT)
            store_patch(stack, SIDE * (first + gap), 0, (one - other) * _HALF_ROOT)
            first += 2 * gap
        gap = gap >> 1 if backwards else gap << 1


@kernel
def shrink_groups(
    noisy: Floats,
    pilot: Floats,
    piloted: bool,
    noise: Floats,
    top: int,
    left: int,
    members: Array,
    sizes: Array,
    sums: Floats,
    weights: Floats,
) -> None:
    """Add every filtered patch to `sums`, and how far it is trusted to `weights`.

    A component whose power equals its entry in `noise` is signal to degree one half. Without a pilot, its own
    power is judged, steeply, in the Haar basis. With one, the pilot's power gives the Wiener factor, in the
    DCT basis: the pilot's mistakes are less likely to be confirmed in a basis that is not its own.
    """
    stack = np.empty((GROUP * SIDE, SIDE), np.float32)
    pilot_stack = np.empty((GROUP * SIDE, SIDE), np.float32)
    per_noise = ONE / load_patch(noise, 0, 0)
    for row in range(sizes.shape[0]):
        for column in range(sizes.shape[1]):
            size = np.int64(sizes[row, column])
            first_y, first_x = top + STEP * row - SIDE, left + STEP * column - SIDE
            for member in range(size):
                place = np.int64(members[row, column, member])
                y, x = first_y + place // SEARCH, first_x + place % SEARCH
                if piloted:
                    store_patch(stack, SIDE * member, 0, dct(load_patch(noisy, y, x)))
                    store_patch(pilot_stack, SIDE * member, 0, dct(load_patch(pilot, y, x)))
                else:
                    store_patch(stack, SIDE * member, 0, haar(load_patch(noisy, y, x)))
            _across_group(stack, size, False)
            if piloted:
                _across_group(pilot_stack, size, False)

            noise_left = ZERO
            for member in range(size):
                component = load_patch(stack, SIDE * member, 0)
                if piloted:
                    expected = load_patch(pilot_stack, SIDE * member, 0)
                    odds = expected * expected * per_noise
                else:
                    odds = component * component * per_noise
                    odds = odds * odds
                    odds = odds * odds
                is_signal = ONE - ONE / (ONE + odds)  # in this form, odds may overflow
                if member == 0:
                    is_signal = larger(is_signal, load_patch(_MEAN_ONLY, 0, 0))
                store_patch(stack, SIDE * member, 0, component * is_signal)
                noise_left += total(is_signal * is_signal)

            _across_group(stack, size, True)
            trust = load_patch(_WINDOW, 0, 0) * (ONE / noise_left)
            for member in range(size):
                place = np.int64(members[row, column, member])
                y, x = first_y + place // SEARCH, first_x + place % SEARCH
                component = load_patch(stack, SIDE * member, 0)
                patch = inverse_dct(component) if piloted else inverse_haar(component)
                store_patch(sums, y, x, load_patch(sums, y, x) + patch * trust)
                store_patch(weights, y, x, load_patch(weights, y, x) + trust)
