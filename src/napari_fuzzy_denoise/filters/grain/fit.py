"""Measure grain in the finest detail of an image's flattest patches.

Patches are chosen by their coarse DCT coefficients and measured by their fine ones. For noise the two are
independent, so the choice does not bias the measure.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...kernels.grain.patch import SIDE
from ...kernels.jit import Array, Doubles, Flags, Floats, Integers
from .model import DCT, WHITE, Correlation, GrainModel, spectrum

FREQUENCY = np.add.outer(
    np.arange(SIDE), np.arange(SIDE)
).ravel()  # of each coefficient: along x plus along y
_BANDS = np.stack([np.isin(FREQUENCY, band) for band in (range(2, 7), range(7, 9), range(9, 15))], axis=1)
_TRANSFORM = np.einsum("ux,vy->yxuv", DCT, DCT).reshape(SIDE * SIDE, SIDE * SIDE)
_CORRELATIONS = np.arange(71) / 100
_LINE_SPECTRA = np.array([spectrum(DCT, (value, 0))[1:, 0] for value in _CORRELATIONS])
# Finer at both ends: in microscopy all the signal may lie in a few percent of the patches.
_LEVEL_CUTS = np.r_[0.01, 0.025, 0.05:0.91:0.05, 0.93, 0.95, 0.97, 0.98, 0.99, 0.995]

_FLAT = 1.3  # the most coarse power that a flat patch has, in noise variances; 5 in 6 pass if all is noise
_MOSTLY_NOISE = 0.2  # the share of flat patches from which an image plainly shows its noise
_FEWEST = 12  # patches that measure a level


class Patches(NamedTuple):
    """8 x 8 patches of one channel, darkest first."""

    means: Doubles
    powers: Doubles  # (patch, coefficient): squared DCT coefficients


class Level(NamedTuple):
    """The noise among patches of about the same intensity."""

    intensity: float
    variance: float
    error: float  # of the variance, relative
    flat: int  # how many patches look like noise alone
    flattest: Integers  # those that were measured


def cut_patches(planes: Array, most: int) -> Array:
    """Up to about `most` patches of (patch, y, x), evenly spread, as rows of 64 values."""
    if min(planes.shape[1:]) < SIDE:
        return np.empty((0, SIDE * SIDE), planes.dtype)
    windows = sliding_window_view(planes, (SIDE, SIDE), axis=(1, 2))
    # An odd step does not fall in with JPEG's blocks or a sensor's tiles.
    step = max(3, math.ceil(math.sqrt(math.prod(windows.shape[:3]) / most)) | 1)
    return windows[:, ::step, ::step].reshape(-1, SIDE * SIDE)


def transformed(patches: Array) -> Doubles:
    """DCT coefficients of rows of 64 values, but for the first, the mean. They are 0 for a constant patch."""
    return np.subtract(patches, patches[:, :1], dtype=np.float64) @ _TRANSFORM


def fit_grain(planes: Floats, valid: Flags | None, most: int) -> GrainModel:
    """The noise model of one channel, from up to about `most` patches of (patch, y, x)."""
    values, known = _known_patches(planes, valid, most)
    if not len(values):
        return GrainModel()
    means = values.mean(axis=1, dtype=np.float64)
    darkest, typical, brightest = np.quantile(means, [0.1, 0.5, 0.9]).tolist()
    quiet = GrainModel(typical=typical, span=brightest - darkest)

    # How many values differ from a patch's usual one, which is likely its first or its last.
    unusual = np.minimum(*(np.count_nonzero(values != values[:, [end]], axis=1) for end in (0, -1)))
    # Where much is constant, what varies may be the points and edges of a drawing: ask for more evidence.
    maybe_drawn = np.mean(unusual == 0) > 0.25
    saturated = np.count_nonzero(values == values.max(), axis=1) > SIDE
    usable = np.flatnonzero((unusual > (2 * SIDE if maybe_drawn else 0)) & ~saturated)
    usable = usable[np.argsort(means[usable], kind="stable")]
    # Filled holes carry next to no noise.
    patches = Patches(means[usable], transformed(values[usable]) ** 2 / known[usable, None])
    levels, correlation = _correlated_levels(patches)
    if maybe_drawn:
        levels = [level for level in levels if level.flat >= _FEWEST]
    if not levels:
        return quiet
    gain, at_zero = _fit_line(levels)
    base = min(levels, key=lambda level: gain * level.intensity).intensity if gain else typical
    floor = max(at_zero + gain * base, min(level.variance for level in levels) / 4)
    least = float(values.min())
    least = least if np.mean(values == least) > 0.01 else -math.inf
    return GrainModel(floor, gain, base, typical, quiet.span, correlation, least)


def component_sigmas(coefficients: Floats, mixing: Floats, correlation: Correlation) -> Doubles:
    """The noise in each mixture of stabilised (channel, patch, coefficient): 1 if they share none.

    Fine texture that the channels share adds up just as shared noise does, so more than 1 needs evidence.
    """
    bands = _band_powers(np.einsum("cpk,cpk->pk", coefficients, coefficients, dtype=np.float64), correlation)
    level = _level(bands, np.zeros(len(bands)), np.arange(len(bands)))
    fine = (
        coefficients[:, level.flattest][:, :, _BANDS[:, 2]].reshape(len(coefficients), -1).astype(np.float64)
    )
    fine /= np.maximum(np.linalg.norm(fine, axis=1, keepdims=True), 1e-30)
    sigmas = np.linalg.norm(mixing @ fine, axis=1)
    return sigmas if level.flat >= _MOSTLY_NOISE * len(bands) else np.minimum(sigmas, 1)


def _known_patches(planes: Floats, valid: Flags | None, most: int) -> tuple[Floats, Doubles]:
    """The patches with the fewest holes, and the share of each that is valid."""
    values = cut_patches(planes, most)
    if valid is None:
        return values, np.ones(len(values))
    known = cut_patches(valid, most).mean(axis=1)
    usable = known > 0.3
    if usable.any():
        usable &= known >= np.median(known[usable])
    return values[usable], known[usable]


def _band_powers(powers: Doubles, correlation: Correlation) -> Doubles:
    """Per patch, the mean coarse, middle and fine power. For noise alone, each is its variance."""
    return powers @ (_BANDS / _BANDS.sum(axis=0) / spectrum(DCT, correlation).reshape(-1, 1))


def _levels(patches: Patches, correlation: Correlation) -> list[Level]:
    means, bands, count = patches.means, _band_powers(patches.powers, correlation), len(patches.means)
    cuts = [0]
    for cut in (_LEVEL_CUTS * count).astype(int).tolist():
        start = cuts[-1]
        if min(cut - start, count - cut) >= 2 * _FEWEST:
            # An even background is one level, however large: as many, it would outvote the objects on it.
            sigma = math.sqrt(bands[start:cut, 2].mean())
            if means[cut] - means[(start + cut) // 2] > sigma / 4:
                cuts.append(cut)
    spans = itertools.pairwise([*cuts, count]) if count else ()
    return [level for span in spans if (level := _level(bands, means, np.arange(*span))).variance > 0]


def _level(bands: Doubles, means: Doubles, chosen: Integers) -> Level:
    chosen = chosen[np.argsort(bands[chosen, 0], kind="stable")]
    fine_so_far = np.cumsum(bands[chosen, 2]) / np.arange(1, len(chosen) + 1)
    flat = int(np.count_nonzero(bands[chosen, 0] <= _FLAT * fine_so_far))
    chosen = chosen[: max(flat, len(chosen) // 20, _FEWEST)]
    coarse, middle, fine = bands[chosen].mean(axis=0).tolist()
    if fine <= 1e-12 * coarse:  # rounding error of the transform
        return Level(0.0, 0.0, 1.0, 0, chosen)
    chance = 0.45 / math.sqrt(len(chosen))
    # Texture fades towards fine detail and noise does not, so a slope tells how much texture is left.
    texture = max(middle / fine - 1.1 - chance, 0.0)
    error = math.hypot(chance, 0.05, 0.1 * math.log(max(coarse / fine, 1.0)))
    return Level(float(means[chosen].mean()), fine / (1 + 0.7 * texture), error, flat, chosen)


def _correlated_levels(patches: Patches) -> tuple[list[Level], Correlation]:
    levels = _levels(patches, WHITE)
    if not levels:
        return levels, WHITE
    chance = max(1.5 / math.sqrt(sum(len(level.flattest) for level in levels)), 0.03)
    x, y = _correlation(patches, levels)
    if max(x, y) <= chance or not (whitened := _levels(patches, (x, y))):
        return levels, WHITE
    # Again, since patches that were chosen for looking white understate it.
    x, y = _correlation(patches, whitened)

    # What both axes share may be fine texture. It is noise if it is mild, and either leaves a great many
    # patches flat or grows with intensity as shot noise does.
    flat = sum(level.flat for level in whitened) / len(patches.means)
    grows = whitened[-1].variance > 4 * whitened[0].variance and _fit_line(whitened)[0] > 0
    if min(x, y) <= chance or x + y > 0.7 or flat < (1 if grows else 2) * _MOSTLY_NOISE:
        if abs(x - y) <= chance:
            return levels, WHITE
        own = max(x, y) if min(x, y) <= 2 * chance else round(abs(x - y), 2)
        x, y = (own, 0.0) if x > y else (0.0, own)
    return _levels(patches, (x, y)), (x, y)


def _correlation(patches: Patches, levels: list[Level]) -> Correlation:
    """A median of the levels': a dark ground may hold only read noise, and bright levels texture as well."""
    powers = [patches.powers[level.flattest].sum(axis=0).reshape(SIDE, SIDE) for level in levels]
    each = [[_line_correlation(power[1:, 5:].sum(axis=1)) for power in (one, one.T)] for one in powers]
    votes = [min(len(level.flattest), 100) for level in levels]
    along_rows, along_columns = np.quantile(each, 0.5, axis=0, weights=votes, method="inverted_cdf").tolist()
    return along_rows, along_columns


def _line_correlation(power: Doubles) -> float:
    """The correlation of next neighbours that best explains the power at frequencies 1 to 7."""
    if power.min() <= 0:
        return 0.0
    return float(_CORRELATIONS[np.log(power / _LINE_SPECTRA).var(axis=1).argmin()])


def _fit_line(levels: list[Level]) -> tuple[float, float]:
    """Slope and intercept of variance against intensity. The slope is 0 unless the levels call for one.

    Tries the constant through each level and the line through each pair, and refines the one most agree on.
    """
    intensity, variance, error = np.array([(one.intensity, one.variance, one.error) for one in levels]).T
    first, second = np.nonzero(intensity[:, None] < intensity)
    rises = (variance[second] - variance[first]) / (intensity[second] - intensity[first])
    slopes, through = np.r_[np.zeros(len(levels)), rises], np.r_[np.arange(len(levels)), first]
    lines = variance[through, None] + slopes[:, None] * (intensity - intensity[through, None])
    misfits = 1 + (np.log(variance / np.maximum(lines, 1e-6 * variance)) / error) ** 2 / 2
    costs = np.log(misfits).sum(axis=1) + (slopes != 0) * (2 + 0.15 * len(levels))
    best = np.where((lines > 0).all(axis=1), costs, np.inf).argmin()

    weights = 1 / (misfits[best] * (error * lines[best]) ** 2)
    centre, height = (float(np.average(values, weights=weights)) for values in (intensity, variance))
    if not slopes[best]:
        return 0.0, height
    lever = weights * (intensity - centre)
    slope = float(lever @ (variance - height) / (lever @ (intensity - centre)))
    return slope, height - slope * centre
