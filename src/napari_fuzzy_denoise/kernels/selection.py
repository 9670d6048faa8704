"""Order statistics of a short list. numba's own take seconds to compile."""

import numpy as np

from .jit import Floats, Real, kernel


@kernel
def select(values: Floats, rank: int) -> Real:
    """The value of a rank (from 0). Leaves the smaller values before it and the larger ones after it."""
    low, high = 0, values.size - 1
    while low < high:
        pivot = values[(low + high) // 2]
        # Swapping every value, whichever side it falls on, costs less than the mispredicted branches.
        below = low
        for index in range(low, high + 1):
            value = values[np.uint64(index)]
            values[np.uint64(index)] = values[np.uint64(below)]
            values[np.uint64(below)] = value
            below += value < pivot
        if rank < below:
            high = below - 1
            continue
        low = below
        for index in range(below, high + 1):
            value = values[np.uint64(index)]
            values[np.uint64(index)] = values[np.uint64(low)]
            values[np.uint64(low)] = value
            low += not value > pivot
        if rank < low:
            break
    return values[rank]


@kernel
def quantile(values: Floats, share: float) -> float:
    """As ``numpy.quantile``, reordering `values`."""
    place = share * (values.size - 1)
    rank = int(place)
    value = float(select(values, rank))
    if place == rank:
        return value
    following = values[rank + 1]
    for index in range(rank + 2, values.size):
        following = min(following, values[index])
    return value + (place - rank) * (following - value)
