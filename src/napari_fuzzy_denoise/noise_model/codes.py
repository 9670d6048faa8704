"""Whether a channel's values are codes, as flags, masks, classes and labels are, and no intensities."""

import math

import numpy as np

from ..kernels.jit import Array, Doubles
from .neighbourhoods import FEWEST_HITS, NEAREST, Neighbourhoods

_AREA_NEIGHBOURS = 10  # of 24 that share a pixel's value: true along an area's edge, and among 40 % of noise
_IN_AREAS, _OTHERS_IN_AREAS = 0.6, 0.3  # of all pixels, and of those outside the commonest of a few classes
_STRAY_NEIGHBOURS, _FAR_STRAYS = 5, 0.2  # strays among three classes are two apart a third of the time
_FEW_CLASSES = 32  # with more, steps of one count are a smooth picture's
_LEAST_JUMP = 1.5  # counts
_COMMON = 0.005  # of the pixels: rarer values may be spikes
_RAGGED = 3.0  # times the gap beside it
_LEAPS = 0.2  # meetings of values that are not adjacent, over those of adjacent ones
_OWN_COMPANY = 0.35  # of a pixel's neighbours, that share its value. Among photon counts, fewer do
_INTERCHANGEABLE = (
    0.55  # how often adjacent values meet, over how often each meets itself. Noise gives about 1
)


def are_codes(
    pixels: Neighbourhoods, values: Doubles, counts: Array, step: float, *, is_regular: bool
) -> bool:
    """`values` are all that the pixels have. It `is_regular` if most of them are one `step` apart."""
    common = values[counts > max(_COMMON * counts.sum(), FEWEST_HITS)]
    if len(values) <= _FEW_CLASSES and len(common) > 2:
        others = common != values[counts.argmax()]
        if (not is_regular and _are_ragged(common, step)) or _keep_apart(pixels, common, others):
            return True
    return _lie_in_areas(pixels, values, counts, step)


def _are_ragged(values: Doubles, step: float) -> bool:
    """As sums of flag bits are. A gamma or a logarithm changes the gaps between counts slowly and one way."""
    gaps = np.diff(values)[1:]  # the ends could be clipped, or salt and pepper
    rises, falls = (gaps[1:] - step) / gaps[:-1], (gaps[:-1] - step) / gaps[1:]
    rise = rises[:-1].max(initial=0)
    return bool(
        max(rise, falls[:-1].max(initial=0)) > _RAGGED or min(rise, falls.max(initial=0)) > math.sqrt(2)
    )


def _keep_apart(pixels: Neighbourhoods, values: Doubles, others: Array) -> bool:
    """Noise mixes each value with the next, but a class has nothing to do with the next class."""
    own = pixels.centres[:, None] == values
    beside = (pixels.neighbours[:, NEAREST, None] == values.astype(np.float32)).mean(axis=1)
    meetings = own.T @ beside
    same, next_one = meetings.diagonal(), meetings.diagonal(1)
    pairs = others[1:] | others[:-1]
    if np.triu(meetings, 2).sum() < _LEAPS * next_one.sum():  # a smooth picture passes through each value
        return False
    has_company = same[others].sum() > _OWN_COMPANY * own[:, others].sum()
    return bool(
        has_company and next_one[pairs].sum() < _INTERCHANGEABLE * np.sqrt(same[1:] * same[:-1])[pairs].sum()
    )


def _lie_in_areas(pixels: Neighbourhoods, values: Doubles, counts: Array, step: float) -> bool:
    """Whether most pixels lie in areas of one value, with no smooth steps between.

    That must hold without the commonest value too.
    """
    alike = np.count_nonzero(pixels.neighbours == pixels.centres[:, None].astype(np.float32), axis=1)
    in_area = alike >= _AREA_NEIGHBOURS
    others = pixels.centres != values[counts.argmax()]
    if np.count_nonzero(in_area & others) < FEWEST_HITS or in_area.mean() < _IN_AREAS:
        return False
    if len(values) <= _FEW_CLASSES:
        # Faint grain in whole counts also leaves areas, but its strays are all one count off.
        strays = np.abs(pixels.centres - pixels.ground)[alike <= _STRAY_NEIGHBOURS]
        is_grain = (
            len(values) > 2
            and strays.size > FEWEST_HITS
            and np.mean(strays > _LEAST_JUMP * step) < _FAR_STRAYS
        )
        return bool(in_area[others].mean() > _OTHERS_IN_AREAS and not is_grain)
    jumps = np.abs(pixels.neighbours[in_area][:, NEAREST] - pixels.centres[in_area, None])
    return bool(
        in_area[others].mean() > _IN_AREAS and np.mean(jumps > _LEAST_JUMP * step) > np.mean(jumps > 0) / 2
    )
