"""What a frame as a whole says about its spikes: its texture, its own thin lines, and blurred hits."""

import numpy as np

from ....kernels.jit import Flags
from ....noise_model.numerics import degree, quantiles, scattered
from ..optics import GROUND_DISTANCE, SHARPEST, flank_shares, least_flank, ring
from .clusters import Context
from .odds import LEAST_SCORE
from .search import Search
from .tracks import sharp_ridges

_PROBES = 1024
_CALMEST = 0.1  # a quantile of the local unrest, low enough that no crowd of stars or spikes reaches it
_UNEVEN = (1.25, 1.6)  # the median over that: noise alone gives 1.2, photographs and towns 1.35 to 6
_ABOVE_OWN_LINES = 2.0  # highlights in photographs are up to this much higher than the deepest dark lines
_FAT = 0.1  # the flanks of a hit that is blurred, though less than a punctum
_FAT_BY_CHANCE = (3, 0.05)  # so many peaks, and this share of all, look so through noise or by touching
_FAT_LEAD = (1.2, 2.4)  # over those and the puncta together. A neutron camera has 3, and star fields 0.4
_BLURRED_HITS = 0.95  # the σ that hits on its scintillator reach


def read_context(search: Search, inside: Flags) -> Context:
    texture = _degree_of_texture(search, inside)
    # Cosmic rays add light, so thin dark lines are the scene's own.
    depths = sharp_ridges(search, search.outliers[inside.take(search.outliers)], -search.sign, LEAST_SCORE)[1]
    blur = SHARPEST + (1 - texture) * _blurred_hits(search, inside) * (_BLURRED_HITS - SHARPEST)
    return Context(texture, _ABOVE_OWN_LINES * float(depths.max(initial=0)), blur)


def _degree_of_texture(search: Search, inside: Flags) -> float:
    """Noise is equally restless everywhere, and a scene with detail as fine as its pixels is not."""
    points, around = scattered(inside, _PROBES), ring(GROUND_DISTANCE, inside.shape[1], GROUND_DISTANCE)
    points = points[inside.take(points[:, None] + around).all(axis=1)]  # filled holes are too calm
    noise = search.predictor.sigmas(search.plane.take(points) - search.residual.take(points))
    unrest = search.unrest_around(points) / noise
    if not unrest.any():
        return 0.0
    calm, usual = quantiles(unrest[unrest > 0], _CALMEST, 0.5)  # saturated and black areas tell nothing
    return degree(usual / calm, *_UNEVEN)


def _blurred_hits(search: Search, inside: Flags) -> float:
    """Such a camera has many sharp hits, many fat ones, and few peaks that optics could make."""
    plain = inside.take(search.seeds) & (np.abs(search.peaks) > 2 * LEAST_SCORE * search.noise)
    flanks = flank_shares(search.plane, search.seeds[plain], search.signs[plain])
    sharp, fat, blurred = np.bincount(np.digitize(flanks, (_FAT, least_flank())), minlength=3)
    by_chance = _FAT_BY_CHANCE[0] + _FAT_BY_CHANCE[1] * len(flanks)
    return degree(min(fat, sharp) / (blurred + by_chance), *_FAT_LEAD)
