"""What a frame as a whole says about its spikes.

Photographs and towns have sharp detail of their own. Their dark lines tell of it, since spots and cosmic
rays add light, and dead pixels come singly.
"""

import numpy as np

from ...diagnosis.numerics import degree
from ...kernels.jit import Flags
from .clusters import Context
from .optics import FLANK, cross, ground_at, too_sharp, window
from .search import Search
from .tracks import is_bad_line

# The share of pixels on such lines, from which the scene begins to be sharp, and is.
_OWN_LINES = (5e-5, 2e-4)
_FEWEST, _PLACE = 6, 8  # squares of that side must hold some: one dead cluster makes no scene
_PLAIN_PEAK = 8.0  # σ: the flanks of fainter peaks are too noisy to sort
_FAT = (0.1, 0.25)  # the flanks of a hit that is blurred, but plainly less than a punctum
# How many there must be: in number, among all peaks, and for each blurred one.
# A neutron camera has a quarter.
_FAT_COUNT, _FAT_SHARE, _FAT_LEAD = (3, 8), (0.04, 0.1), (1.0, 2.5)
_SHARP_FOR_FAT = (0.5, 1.0)  # such a camera has sharp hits too, and a field of the finest puncta has few
_BLURRED_HITS = 0.55  # the flanks that such hits can reach
_ABOVE_OWN_LINES = 2.0  # highlights in photographs are up to this much higher than the deepest dark lines


def read_context(search: Search, inside: Flags) -> Context:
    return Context(*_own_lines(search, inside), _least_flank(search, inside))


def _least_flank(search: Search, inside: Flags) -> float:
    """Hits on a scintillator are blurred too: some are a little sharper than puncta, and fewer are not."""
    flanks = search.flanks[inside.take(search.seeds) & (np.abs(search.peaks) > _PLAIN_PEAK * search.noise)]
    fat = int(np.sum((flanks > _FAT[0]) & (flanks < _FAT[1])))
    blurred = int(np.sum(flanks > FLANK))
    are_common = degree(fat, *_FAT_COUNT) * degree(fat / max(len(flanks), 1), *_FAT_SHARE)
    are_common *= degree(np.count_nonzero(flanks <= _FAT[0]) / max(fat, 1), *_SHARP_FOR_FAT)
    return FLANK + (_BLURRED_HITS - FLANK) * are_common * degree(fat / max(blurred, 1), *_FAT_LEAD)


def _own_lines(search: Search, inside: Flags) -> tuple[float, float]:
    plane = search.plane
    residual = search.residual
    sign = -1 if search.gain < 0 else 1
    dark = search.outliers[inside.take(search.outliers) & (sign * residual.take(search.outliers) < 0)]
    ground = ground_at(plane, dark)
    depths, flanks = (sign * (ground - plane.take(places)) for places in (dark, dark + cross(plane.shape[1])))
    # Not the echo of a bright neighbour, nor the foot of a bright object.
    on_line = (depths > np.abs(residual.take(dark))) & (too_sharp(depths, flanks) > 0)
    on_line[on_line] = np.isin(dark[on_line, None] + window(1, plane.shape[1]), dark[on_line]).sum(axis=1) > 1
    on_line[on_line] = ~is_bad_line(plane, dark[on_line], -sign * depths[on_line], search.scope.bounds)
    count, area = int(on_line.sum()), int(np.count_nonzero(inside))
    y, x = divmod(dark[on_line], plane.shape[1])
    if np.unique(y // _PLACE * plane.shape[1] + x // _PLACE).size < _FEWEST:
        return 0.0, 0.0
    sharpness = degree(count / area, *_OWN_LINES)
    deepest = float(np.sort(depths[on_line])[-min(max(_FEWEST, round(_OWN_LINES[1] * area)), count)])
    return sharpness, sharpness * _ABOVE_OWN_LINES * deepest
