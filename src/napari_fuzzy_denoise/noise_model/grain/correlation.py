"""Measure the noise's spectrum in a single plane, and how sure it is that this is no texture.

Noise is equally strong in all patches of one brightness, and texture is not. The calmest patches of the
brightness classes that pass this test give a mean spectrum. That is matched against every pairing of a noise
model, which is flat towards low frequencies, with a scene, which keeps rising there.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array, Doubles, Flags
from ..numerics import degree, quantiles
from ..patches import Patches, powers_of
from ..spectrum import REACH, WHITE, Spectrum, cosine_products, symmetric

SIDE = 16
_ALONG_X, _ALONG_Y = np.indices((SIDE, SIDE)).reshape(2, -1)
_RADIUS = np.hypot(_ALONG_X, _ALONG_Y)
_LOW = (_RADIUS >= 1) & (_RADIUS < 4.5)  # where a scene shows most
# Where correlated noise is still strong, and smooth scenes are not.
_MIDDLE = (_RADIUS >= 4.5) & (_RADIUS < 8)
_INNER = (_RADIUS >= 2.5) & (_RADIUS < 5.5)
_OUTER = (_RADIUS >= 8) & (_RADIUS < 12)
_CORNER = _RADIUS >= 15
_CHEQUER = (_ALONG_X + _ALONG_Y) % 2 == 0
# Slopes and edges leak along the axes, and below radius 2 there is little but the scene.
_WEIGHTS: Doubles = np.where(_ALONG_X * _ALONG_Y == 0, 0.3, 1.0) * (_RADIUS >= 2)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()

_FEWEST = 9  # patches
_CLASSES, _CLASS_SIZE = 12, 60  # at most so many brightness classes, of at least so many patches
_CALM_SHARE = 0.3
# From the 10th to the 60th percentile of the log of a band's power, beyond what Gaussian noise gives. Noise
# has up to 0.4, with radar and electron microscopes at the top. The evenest texture tried, gravel, has 0.57,
# and landscapes, tissue and photographs have over 0.65.
_NOISE_SPREAD, _TEXTURE_SPREAD = 0.43, 0.56
_DECILES_APART = 1.535  # the 10th and 60th percentile of a Gaussian, in σ
_SPREAD_ERROR = 1.2  # relative, times the root of the number of independent patches
_PLAIN_FALL = (2.0, 4.0)  # of the power, from a band to the next, that white noise under a scene cannot give
_STEEP_FALL = (4.0, 8.0)  # the same, when the middle band is too weak to judge by

_STRENGTHS = (0.05, 0.1, 0.17, 0.25, 0.33, 0.42, 0.5, 0.58, 0.66, 0.73, 0.79, 0.84, 0.88, 0.91, 0.94, 0.96)
_MOST_REPEATS = 4  # wider ones would pass for any scene
_FLOORS = (0.003, 0.01, 0.025, 0.06, 0.14, 0.3)  # white noise on top, over the middle band's power
_SCENE_SLOPES = (2.0, 3.5, 5.0)  # powers of the frequency: photographs have 2, and blurred scenes more
_SCENE_POWERS = 2.0 ** np.arange(-3, 7.1, 0.67)  # over the noise's, at radius 3
_MODEL_ERROR = 0.03  # the variance of log power that no model explains
_CHANCE_GAIN, _SURE_GAIN = 12.0, 24.0  # in chi-square over white noise, for a choice among some thousands
# Correlation of next neighbours. Enlarging four times gives 0.94. Beside white noise, a pattern so smooth is
# more likely a blurred scene, which sets an earlier limit.
_SMOOTHEST_ALONE, _SMOOTHEST_BESIDE_WHITE = (0.95, 0.925), (0.88, 0.82)
_PLAIN_FLOOR = 0.012  # of the variance: from here on the white noise is plain
_REFINING_WIDTH, _REFINING_ROUNDS = 1.2, 2  # in frequencies; a second round makes up for leakage between them
_MOST_REFINING = 0.7  # in log power, for each round
_MOST_RISE = 2.0  # of the power. Demosaiced noise has such a rise, and an even scene a far steeper one
_CLEAR_OF_SCENE, _SCENE_WEIGHT = 3.5, 0.2  # within this radius, the measured power counts for less
_ONE_AXIS = (0.2, 0.1)  # the weaker axis's correlation: scan lines need no further proof, as scenes differ


class Correlation(NamedTuple):
    spectrum: Spectrum
    trust: float  # that this is the noise's, and not white noise under a texture


class _Models(NamedTuple):
    """Every noise model with every scene. Logs of spectra are centred, and scaled by their weights' roots."""

    lines: Doubles  # (line, lag): autocorrelations along one axis
    choices: Array  # (model, 2): the line along x and that along y
    floors: Doubles  # of each model, as a share of the correlated part's variance
    noises: Array  # (model, coefficient)
    scenes: Array  # (scene, coefficient)
    scene_factors: Doubles  # the same, as what each multiplies the noise's power by
    fixed_costs: Array  # (model, scene): what of the squared misfit does not depend on the image


def measure_correlation(patches: Patches) -> Correlation:
    """`patches` are SIDE wide."""
    powers = powers_of(patches)
    varied = powers[:, _RADIUS >= 1].min(axis=1, initial=np.inf) > 0
    if np.count_nonzero(varied) < _FEWEST:
        return Correlation(WHITE, 0.0)
    powers = powers[varied][np.argsort(patches.means[varied], kind="stable")]
    classes = np.array_split(powers, min(max(len(powers) // _CLASS_SIZE, 1), _CLASSES))
    spreads, levels = _spreads(classes, _MIDDLE)
    taken = np.union1d(
        _best_third(spreads), np.flatnonzero(_beyond_gaussian(spreads, _MIDDLE) < _NOISE_SPREAD)
    )
    calm, count = _calm_spectrum(np.concatenate([classes[one] / levels[one] for one in taken]))
    spectrum, scene, plausibility = _best_model(calm, count * patches.independent)
    if not plausibility:
        return Correlation(WHITE, 0.0)

    def evenness(band: Flags) -> float:
        return _evenness(_spreads(classes, band)[0], band, len(classes[0]) * patches.independent)

    def fall(band: Flags, beyond: Flags) -> float:
        return float(calm[band].mean() / calm[beyond].mean())

    # A scene hides the noise least in the outer band.
    # Even power there proves correlation only if it falls further out.
    is_coloured = max(
        degree(fall(_OUTER, _CORNER), *_PLAIN_FALL), degree(min(spectrum.neighbours), *_ONE_AXIS)
    )
    is_steep = degree(fall(_INNER, _MIDDLE), *_STEEP_FALL)
    evidence = max(evenness(_MIDDLE), is_coloured * evenness(_OUTER), is_steep * evenness(_INNER))
    # What rises towards low frequencies is the noise's too, as far as it is as even as noise.
    is_resampled = degree(min(spectrum.neighbours), *reversed(_ONE_AXIS))
    scene = scene / np.minimum(scene, _MOST_RISE) ** (is_resampled * evenness(_INNER))
    spectrum = _refined(spectrum, calm / scene)
    return Correlation(spectrum, plausibility * evidence * _is_rough_enough(spectrum))


def _is_rough_enough(spectrum: Spectrum) -> float:
    """The degree to which this can be a noise, and is no blurred scene."""
    variances = spectrum.variances(cosine_products(SIDE)).ravel()
    white = min(float(variances[_CORNER].mean()), 0.5)
    white_shows = degree(white, _PLAIN_FLOOR / 3, _PLAIN_FLOOR)
    smoothness = min(spectrum.neighbours) / (1 - white)
    alone, beside = (degree(smoothness, *ends) for ends in (_SMOOTHEST_ALONE, _SMOOTHEST_BESIDE_WHITE))
    return alone + white_shows * (beside - alone)


def _spreads(classes: list[Doubles], band: Flags) -> tuple[Doubles, Doubles]:
    """For each class, how widely the log of a band's power varies among its patches, and its level."""
    powers = [members[:, band] for members in classes]
    shape = sum((one / one.mean(axis=1, keepdims=True)).sum(axis=0) for one in powers)
    lower, upper = np.array([quantiles(np.log(one @ (1 / shape)), 0.1, 0.6) for one in powers]).T
    return upper - lower, np.exp(upper)


def _best_third(spreads: Doubles) -> Array:
    return np.argsort(spreads, kind="stable")[: -(-len(spreads) // 3)]


def _beyond_gaussian(spreads: Array, band: Flags) -> Array:
    gaussian = _DECILES_APART**2 * 2 / (np.count_nonzero(band) - 2)
    return np.sqrt(np.maximum(spreads**2 - gaussian, 0))


def _evenness(spreads: Doubles, band: Flags, class_size: float) -> float:
    """The degree to which the evenest third of the classes vary no more than noise does."""
    # The best third of like classes lies about one standard error under their true spread. A lone class
    # could do so too.
    luck = _SPREAD_ERROR / math.sqrt(max(class_size, 1))
    spread = _beyond_gaussian(spreads[_best_third(spreads)].mean() * (1 + luck), band)
    return degree(float(spread), _TEXTURE_SPREAD, _NOISE_SPREAD)


def _calm_spectrum(powers: Doubles) -> tuple[Doubles, int]:
    """The mean of the calmest patches. Half of the coefficients choose, and the other half are measured."""
    count = max(round(_CALM_SHARE * len(powers)), _FEWEST)
    spectrum = np.zeros(SIDE * SIDE)
    for half in (_CHEQUER, ~_CHEQUER):
        calm = powers[np.argsort(powers[:, half & _LOW].sum(axis=1), kind="stable")[:count]]
        # Each on its own scale, so that a patch with a spot or a few photons more does not decide.
        spectrum[~half] = (calm / calm[:, _RADIUS >= 3].mean(axis=1, keepdims=True)).mean(axis=0)[~half]
    return spectrum, count


def _best_model(calm: Doubles, count: float) -> tuple[Spectrum, Doubles, float]:
    """The noise model that fits best, and what its scene multiplies it by.

    Third comes the degree to which it fits better than white noise.
    """
    models = _models()
    measured = _centred(np.log(calm + _FLOORS[0] * calm[_MIDDLE].mean()))
    costs = models.fixed_costs - 2 * (models.noises @ measured)[:, None] - 2 * (models.scenes @ measured)
    scenes, costs = costs.argmin(axis=1), costs.min(axis=1)
    best = int(costs.argmin())
    if not best:
        return WHITE, calm, 0.0
    gain = (costs[0] - costs[best]) * np.count_nonzero(_WEIGHTS) / (2 / count + _MODEL_ERROR)
    along_x, along_y = models.lines[models.choices[best]]
    coloured = Spectrum(np.outer(along_x, along_y))
    floor = float(models.floors[best])
    spectrum = Spectrum.mixed([coloured, WHITE], [1, floor])
    return spectrum, models.scene_factors[scenes[best]], degree(gain, _CHANCE_GAIN, _SURE_GAIN)


def _refined(spectrum: Spectrum, measured: Doubles) -> Spectrum:
    """Moved towards the `measured` power, since real spectra are not products of two lines."""
    distances = np.subtract.outer(np.arange(SIDE), np.arange(SIDE))
    nearness = np.exp(-0.5 * (distances / _REFINING_WIDTH) ** 2)
    weights = (_WEIGHTS * np.where(_RADIUS >= _CLEAR_OF_SCENE, 1, _SCENE_WEIGHT)).reshape(SIDE, SIDE)
    for _ in range(_REFINING_ROUNDS):
        misfit = np.log(measured.reshape(SIDE, SIDE) / spectrum.variances(cosine_products(SIDE)))
        misfit = np.clip(misfit - misfit.ravel()[_MIDDLE].mean(), -_MOST_REFINING, _MOST_REFINING)
        spectrum = spectrum.reshaped(
            np.exp(nearness @ (weights * misfit) @ nearness / (nearness @ weights @ nearness))
        )
    return spectrum


def _centred(logs: Array) -> Array:
    return ((logs - (logs @ _WEIGHTS)[..., None]) * np.sqrt(_WEIGHTS)).astype(np.float32)


def _line_families() -> list[Doubles]:
    """Autocorrelations along one axis, as (strength, lag), in families of rising steepness."""
    frequencies = np.linspace(0, np.pi, 129)
    to_lags = np.cos(np.outer(frequencies, np.arange(REACH + 1))) * np.r_[0.5, np.ones(127), 0.5][:, None]
    widths = np.geomspace(0.02, 30, 400)[:, None]
    families = [np.power.outer(np.array(_STRENGTHS), np.arange(REACH + 1))]  # behind a slow amplifier
    repeats = np.maximum(1 - np.array(_STRENGTHS), 1 / _MOST_REPEATS)
    families.append(np.maximum(1 - np.outer(repeats, np.arange(REACH + 1)), 0))  # repeated pixels
    enlarged = np.arange(REACH + 1) / np.linspace(1, 7, 400)[:, None]
    # Bilinear enlarging.
    candidates = [np.maximum(2 - enlarged, 0) ** 3 / 4 - np.maximum(1 - enlarged, 0) ** 3]
    for spectra in (
        np.exp(-((widths * np.sin(frequencies / 2)) ** 2)),  # a blur
        np.maximum(1 - np.minimum(widths, 1) * np.sin(frequencies / 2) ** 2, 0)
        ** np.maximum(widths, 1),  # interpolation
        1 / (1 + (widths * frequencies / 3) ** 8),  # a sharp cut, as in cubic enlarging and camera firmware
    ):
        lines = spectra @ to_lags
        candidates.append(lines / lines[:, :1])
    families += [lines[np.abs(lines[:, 1, None] - _STRENGTHS).argmin(axis=0)] for lines in candidates]
    return [symmetric(family) for family in families]


@functools.cache
def _models() -> _Models:
    """The first is white noise."""
    families, count = _line_families(), len(_STRENGTHS)
    lines = np.vstack([WHITE.correlations[REACH], *families])
    pairs = [(0, 0)]
    for first in range(1, len(lines), count):
        for step in range(count):
            near = range(first + max(step - 4, 0), first + min(step + 5, count))
            pairs += [(first + step, 0), (0, first + step), *((first + step, other) for other in near)]
    choices = np.repeat(pairs, len(_FLOORS), axis=0)
    along = np.maximum(lines @ cosine_products(SIDE).T, 0)
    coloured = along[choices[:, 0]][:, _ALONG_X] * along[choices[:, 1]][:, _ALONG_Y]
    floors = np.tile(_FLOORS, len(pairs)) * coloured[:, _MIDDLE].mean(axis=1)
    kept = slice(len(_FLOORS) - 1, None)  # white noise once
    noises = _centred(np.log(coloured + floors[:, None]))[kept]
    falling = [
        power * (3 / np.maximum(_RADIUS, 1)) ** slope for slope in _SCENE_SLOPES for power in _SCENE_POWERS
    ]
    factors = 1 + np.array([np.zeros(SIDE * SIDE), *falling])
    scenes = _centred(np.log(factors))
    sizes = np.square(noises).sum(axis=1)[:, None] + np.square(scenes).sum(axis=1)
    return _Models(lines, choices[kept], floors[kept], noises, scenes, factors, sizes + 2 * noises @ scenes.T)
