"""The last step of every filter: what the engine promises about values and membership."""

import numpy as np

from .fuzzy import ZERO, degree_of, greater, lesser
from .jit import Floats, Real, kernel
from .windows import shifted


@kernel
def settle(
    before: Floats,
    after: Floats,
    degree: Floats,
    halo: int,
    least: Real,
    most: Real,
    whole: bool,
    out: Floats,
) -> None:
    """Crop `halo`, keep `before` where the degree is 0, and clip and perhaps round the rest."""
    for channel in range(out.shape[0]):
        for y in range(out.shape[1]):
            old = shifted(before[channel], y + halo, 0, halo)
            new = shifted(after[channel], y + halo, 0, halo)
            noisy, row = shifted(degree[channel], y + halo, 0, halo), out[channel, y]
            for x in range(row.size):
                value = lesser(greater(np.rint(new[x]) if whole else new[x], least), most)
                row[x] = value if (noisy[x] > ZERO) & (new[x] == new[x]) else old[x]


@kernel
def crop_degrees(degree: Floats, halo: int, out: Floats) -> None:
    for channel in range(out.shape[0]):
        for y in range(out.shape[1]):
            source, row = shifted(degree[channel], y + halo, 0, halo), out[channel, y]
            for x in range(row.size):
                row[x] = degree_of(source[x])
