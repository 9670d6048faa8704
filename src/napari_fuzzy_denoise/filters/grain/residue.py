"""A second look at the residue, what shrinking took away: to give back what is not noise, and to map it."""

import functools
import math

import numpy as np

from ...kernels.grain.planes import convolve_plane, mixed
from ...kernels.jit import Array, Floats
from ...noise_model.grain.curve import NoiseCurve
from ...noise_model.grain.spectrum import Spectrum, self_products
from .shrink import NEGLIGIBLE

SHARE_REACH = 4  # of `noise_share`, `return_spots` and `dither`, each
MEAN_REACH = 16  # at the coarse scale, so means are kept over about 45 x 45 pixels


@functools.cache
def triangle(reach: int) -> Floats:
    taps = reach + 1 - np.abs(np.arange(-reach, reach + 1))
    return (taps / taps.sum()).astype(np.float32)


_WINDOW = np.full(5, 1 / 5, np.float32)
_SPOT = triangle(2)
_SPOT_PRODUCTS = self_products(_SPOT[None].astype(float))
# Blurred residue with this many times the noise's power is signal to degree one half.
_ON_FLAT_GROUND, _ON_DETAIL = 3.0, 1.0
_LONE = 2.0  # in σ: one pixel counts for no more, so that a noisy or warm one makes no spot
_DARK_SPOTS = 0.5  # times the power: shrinking leaves dark rings around bright spots
_CAUTION_WHEN_CORRELATED = 2.5  # smooth noise forms spots by chance more often
_DETAILED = 0.1  # the share of the variation that is detail, where the ground is flat to degree one half
_ODDS_LIMIT = 1e4  # so that their fourth power stays within float32
_TARGET = (
    4.0  # in σ of speckle: a value so far above its ground begins to be a target, and 1 σ further is one
)
_DARKENING = 0.45  # over the looks: by so much, the mean of a logarithm falls short of the mean's logarithm
_CHANCE = 3.0  # standard errors by which a pixel's rest must exceed noise before part of it is kept
_NOISE_ONLY = 4.0  # in σ: what a sample's rest has beyond this is kept
_TOLERATED_BIAS = 0.004  # of the local mean, that rounding may cause
# Steps of irrational size spread the thresholds evenly, and repeat with no period.
_DITHER_STEPS = (0.5698402910, 0.7548776662)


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


def return_spots(
    removed: Floats,
    values: Floats,
    share: Floats,
    curve: NoiseCurve,
    level: Floats | float,
    spectrum: Spectrum,
) -> None:
    """Take out of `removed` the spots that noise would not form, asking less evidence where there is detail.

    Shrinking dims puncta, and nearly erases a faint one whose patch resembles the empty ones around it.
    """
    is_flat = share * _DETAILED / (1 - (1 - _DETAILED) * share)
    half_signal = _ON_DETAIL + is_flat * (_ON_FLAT_GROUND - _ON_DETAIL)
    caution = 1 + _CAUTION_WHEN_CORRELATED * max(sum(spectrum.neighbours) / 2, 0)
    half_signal *= level * (caution * spectrum.variances(_SPOT_PRODUCTS).item())
    if curve.speckle:  # or a bright pixel's speckle would flood the dark one beside it
        light = curve.light(values - removed)
        spots = convolve_plane((removed / light).clip(-1, 1), _SPOT) * light
    else:
        spots = convolve_plane(removed, _SPOT)
    sizes = curve.in_sigmas(removed, values - removed)
    limit = _LONE * np.sqrt(level)
    sizes = convolve_plane(np.clip(sizes, -limit, limit, out=sizes), _SPOT)
    sizes *= (np.maximum if curve.gain >= 0 else np.minimum)(sizes, _DARK_SPOTS * sizes)
    odds = convolve_plane(sizes, _WINDOW)
    odds /= half_signal
    np.clip(odds, 1 / _ODDS_LIMIT, _ODDS_LIMIT, out=odds)
    odds *= odds
    odds *= odds
    odds /= odds + 1
    spots *= odds
    removed -= spots


def target_degree(removed: Floats, values: Floats, curve: NoiseCurve) -> Floats:
    """The degree to which each value is too high for speckle: a ship, a mast or a roof's corner."""
    light, speckle = np.maximum(values - curve.base, 0), curve.speckle
    ground = np.maximum(light - removed, math.sqrt(curve.floor)) * math.exp(_DARKENING * speckle)
    # The cube root of a gamma variable is nearly Gaussian (Wilson and Hilferty).
    sigmas = (np.cbrt(light / ground) - (1 - speckle / 9)) * (3 / math.sqrt(speckle))
    return np.clip(sigmas - _TARGET, 0, 1)


def without_targets(values: Floats, curve: NoiseCurve) -> Floats:
    """Speckled values with the plainest targets levelled. It holds from TAIL_REACH inwards."""
    stable = curve.stabilise(values)
    heights = curve.intensity_between(stable, convolve_plane(stable, _WINDOW))
    return values - heights * target_degree(heights, values, curve)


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


def dither(counts: Array, corner: tuple[int, int], origin: float) -> Floats:
    """What to add to `counts` so that rounding them keeps the local mean of ``counts + origin`` within 1 %.

    An even ground of 3.3 counts would round to 3 throughout. Where rounding errors cancel, nothing is added.
    """
    bias = np.abs(convolve_plane(counts - np.rint(counts), triangle(SHARE_REACH)))
    needed: Floats = np.clip(bias / (_TOLERATED_BIAS * np.abs(counts + origin) + NEGLIGIBLE) - 1, 0, 1)
    if not needed.any():
        return needed
    y, x = (
        (np.arange(start, start + length) * step % 1).astype(np.float32)
        for start, length, step in zip(corner, counts.shape[-2:], _DITHER_STEPS, strict=True)
    )
    thresholds = y[:, None] + x
    return needed * (thresholds - np.floor(thresholds) - 0.5)
