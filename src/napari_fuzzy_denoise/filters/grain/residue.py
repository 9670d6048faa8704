"""A second look at the residue, what shrinking took away: to give back what is not noise, and to map it."""

import numpy as np

from ...kernels.grain.planes import local_mean
from ...kernels.jit import Floats
from .model import Correlation, GrainModel, spectrum

NEGLIGIBLE = 1e-6  # in σ
_MEAN_RADIUS = 6  # used twice: means are kept over about 20 x 20 pixels
RESIDUE_REACH = 4 + 2 * _MEAN_RADIUS + 4  # of `return_spots`, `remove_unbiased` and `dither` in turn

_SPOT_TAPS = np.array([[1, 2, 3, 2, 1, 0, 0, 0]]) / 9  # what `_twice_smoothed(plane, 1)` does along an axis
# Blurred residue with this many times the noise's power is signal to degree one half.
_ON_FLAT_GROUND, _ON_DETAIL = 4.0, 1.0


def noise_share(smooth: Floats, residue: Floats) -> Floats:
    """The share of the variation in 5 x 5 pixels that was judged noise."""
    grain = _smoothed(np.square(residue), 2)
    detail = _smoothed(np.square(smooth - _smoothed(smooth, 2)), 2)
    grain /= grain + detail + NEGLIGIBLE**2
    return grain


def return_spots(smooth: Floats, residue: Floats, sigma: float, correlation: Correlation) -> None:
    """Take out of `residue` the spots that noise would not form, asking less evidence where there is detail.

    Shrinking dims puncta, and nearly erases a faint one whose patch resembles the empty ones around it.
    """
    share = noise_share(smooth, residue)
    is_flat = share / (10 - 9 * share)  # one half where a tenth of the variation is detail
    expected = sigma**2 * spectrum(_SPOT_TAPS, correlation).item()
    half_signal = expected * _ON_DETAIL + is_flat * (expected * (_ON_FLAT_GROUND - _ON_DETAIL))
    spots = _twice_smoothed(residue, 1)
    odds = np.square(np.square(np.clip(_smoothed(np.square(spots), 2) / half_signal, 1e-4, 1e4)))
    residue -= spots * (odds / (1 + odds))


def remove_unbiased(values: Floats, removed: Floats, model: GrainModel) -> None:
    """Subtract `removed` from `values`, but give its local mean back, most of it where the noise is largest.

    The inverse of a square root darkens, and so does a search for similar patches in skewed noise: together
    by several percent where photons are few. A formula for Poisson noise would undo only the first.
    """
    least = np.minimum(values, model.least)
    values -= removed
    lost = _twice_smoothed(removed, _MEAN_RADIUS)
    if model.gain:
        share = model.relative_sigmas(values)
        lost *= share / np.maximum(_twice_smoothed(share, _MEAN_RADIUS), NEGLIGIBLE)
    np.maximum(values + lost, least, out=values)


def dither(counts: Floats, corner: tuple[int, int], origin: float) -> Floats:
    """What to add to `counts` so that rounding them keeps the local mean of ``counts + origin`` within 1 %.

    An even ground of 3.3 counts would round to 3 throughout. Where rounding errors cancel, nothing is added.
    """
    bias = np.abs(_twice_smoothed(counts - np.rint(counts), 2))
    needed = np.clip(bias / (0.004 * np.abs(counts + origin) + NEGLIGIBLE) - 1, 0, 1)
    # Steps of irrational size spread the thresholds evenly, and repeat with no period.
    y, x = (
        (np.arange(start, start + length) * step % 1).astype(np.float32)
        for start, length, step in zip(corner, counts.shape, (0.5698402910, 0.7548776662), strict=True)
    )
    thresholds = y[:, None] + x
    return needed * (thresholds - np.floor(thresholds) - 0.5)


def _smoothed(plane: Floats, radius: int) -> Floats:
    out = np.zeros_like(plane)
    local_mean(plane, radius, out)
    return out


def _twice_smoothed(plane: Floats, radius: int) -> Floats:
    return _smoothed(_smoothed(plane, radius), radius)
