"""Peaks that stand above all of their surroundings."""

import numpy as np

from ..jit import Floats, kernel


@kernel
def weigh_peaks(
    field: Floats, ground: Floats, sigmas: Floats, distance: int, ramps: Floats, out: Floats
) -> None:
    """Raise `out`, at each local maximum of `field`, to its degree of being a peak on calm `ground`.

    That is read in eight pixels at about a `distance`, so edges and lines make no peaks. The degree rises as
    the height over the highest of them goes from `ramps[0]` to `ramps[1]` times `sigmas`. It falls as their
    range goes from `ramps[2]` to `ramps[3]` times that height.
    """
    slant, one = (3 * distance) // 4, np.float32(1)
    for y in range(distance, field.shape[0] - distance):
        for x in range(distance, field.shape[1] - distance):
            top, highest = field[y, x], ground[y, x - distance]
            if not top - highest > ramps[0] * sigmas[y, x]:
                continue
            is_peak, lowest = True, highest
            for down in range(-1, 2):
                for right in range(-1, 2):
                    if down or right:
                        step = slant if down and right else distance
                        level = ground[y + down * step, x + right * step]
                        highest, lowest = max(highest, level), min(lowest, level)
                        is_peak &= top > field[y + down, x + right]
            height = top - highest
            if is_peak and height > ramps[0] * sigmas[y, x]:
                high = (height / sigmas[y, x] - ramps[0]) / (ramps[1] - ramps[0])
                calm = (ramps[3] - (highest - lowest) / height) / (ramps[3] - ramps[2])
                out[y, x] = max(out[y, x], min(high, one) * min(calm, one))
