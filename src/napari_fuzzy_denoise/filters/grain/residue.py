"""The residue, which is what shrinking took away: its mean, its targets, its map, and rounding with it."""

import functools
import math

import numpy as np

from ...kernels.grain.planes import convolve_plane, mixed
from ...kernels.jit import Array, Floats
from ...noise_model.grain.curve import NoiseCurve
from .shrink import NEGLIGIBLE

SHARE_REACH = 4  # of `noise_share` and `dither`, each
MEAN_REACH = 16  # at the coarse scale, so means are kept over about 45 x 45 pixels


@functools.cache
def triangle(reach: int) -> Floats:
    taps = reach + 1 - np.abs(np.arange(-reach, reach + 1))
    return (taps / taps.sum()).astype(np.float32)


_WINDOW = np.full(5, 1 / 5, np.float32)
_TARGET = (
    4.0  # in σ of speckle: so far above its ground a value begins to be a target, and 1 σ further is one
)
PLAIN_TARGET = 8.0  # the same over the mean of its neighbours, which an edge lowers too
_DARKENING = 0.45  # over the looks: by so much, the mean of a logarithm falls short of the mean's logarithm
_CHANCE = 3.0  # standard errors by which a pixel's rest must exceed noise before part of it is kept
_NOISE_ONLY = 4.0  # in σ: what a sample's rest has beyond this is kept
_TOLERATED_BIAS = 0.004  # of the local mean, that rounding may cause
_BIAS_IN_SIGMAS = 0.04  # the same, of the noise. A quarter of what noise does to the mean of 7 x 7 pixels
_SCRAMBLE = 97.3  # times the residue in counts: the fraction of that is as good as random


def noise_share(smooth: Floats, residue: Floats) -> Floats:
    """The share of the variation in 5 x 5 pixels that was judged noise."""
    grain = convolve_plane(np.square(residue), _WINDOW)
    detail = convolve_plane(smooth, _WINDOW)
    detail -= smooth
    detail = convolve_plane(np.square(detail, out=detail), _WINDOW)
    detail += grain
    detail += NEGLIGIBLE**2
    grain /= detail
    return grain


def target_degree(removed: Floats, values: Floats, curve: NoiseCurve, least: float = _TARGET) -> Floats:
    """The degree to which each value is too high for speckle: a ship, a mast or a roof's corner."""
    light, speckle = np.maximum(values - curve.base, 0), curve.speckle
    ground = np.maximum(light - removed, math.sqrt(curve.floor)) * math.exp(_DARKENING * speckle)
    # The cube root of a gamma variable is nearly Gaussian (Wilson and Hilferty).
    sigmas = (np.cbrt(light / ground) - (1 - speckle / 9)) * (3 / math.sqrt(speckle))
    return np.clip(sigmas - least, 0, 1)


def targets_in(values: Floats, curve: NoiseCurve, least: float = _TARGET) -> tuple[Floats, Floats]:
    """Each speckled value's degree of being a target, and its height. They hold from TAIL_REACH inwards."""
    stable = curve.stabilise(values)
    heights = curve.intensity_between(stable, convolve_plane(stable, _WINDOW))
    return target_degree(heights, values, curve, least), heights


def noise_in_rest(rest: Floats, variance: Floats | float, count: int) -> Floats:
    """Of what lies in `count` components that held only noise. Where it is more, a rare material stays."""
    power = mixed(np.full((1, len(rest)), 1 / count, np.float32), np.square(rest))
    expected = variance * np.float32(1 + _CHANCE * math.sqrt(2 / count))
    limit = _NOISE_ONLY * np.sqrt(variance)
    return np.clip(rest * (expected / np.maximum(power, expected)), -limit, limit)


def without_mean(removed: Floats, values: Floats, curve: NoiseCurve, reach: int = MEAN_REACH) -> Floats:
    """What was `removed` from `values`, less its local mean. Most of that goes back where noise is largest.

    The inverse of a square root darkens, and so does a search for similar patches in skewed noise: together
    by several percent where photons are few. A formula for Poisson noise would undo only the first.
    """
    taps = triangle(reach)
    lost = convolve_plane(removed, taps)
    if curve.grows:
        share = curve.relative_sigmas(values - removed)
        lost *= share / np.maximum(convolve_plane(share, taps), NEGLIGIBLE)
    return removed - lost


def dither(counts: Array, residue: Array, origin: float) -> Floats:
    """What to add to `counts` so that rounding them keeps the local mean of ``counts + origin``.

    An even ground of 3.3 counts would round to 3 throughout. Where rounding errors cancel, nothing is added.
    The thresholds come from the image's own noise, so they form no pattern and differ from frame to frame.
    """
    bias = np.abs(convolve_plane(counts - np.rint(counts), triangle(SHARE_REACH)))
    sigmas = np.sqrt(convolve_plane(np.square(residue), triangle(SHARE_REACH)))
    tolerated = np.minimum(_TOLERATED_BIAS * np.abs(counts + origin), _BIAS_IN_SIGMAS * sigmas)
    needed: Floats = np.clip(bias / (tolerated + NEGLIGIBLE) - 1, 0, 1)
    thresholds = residue * np.float32(_SCRAMBLE)
    return needed * (thresholds - np.floor(thresholds) - 0.5)
