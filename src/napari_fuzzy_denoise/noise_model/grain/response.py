"""The strength and correlation of speckle, from the spectrum of a logarithm's calmest patches.

A radar's response is close to a Gaussian, so speckle's spectrum follows from one number for each axis. It is
flat towards low frequencies, where the scene's goes on rising.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array, Doubles
from ..numerics import quantiles
from ..patches import Channel, cut_patches, powers_of
from ..spectrum import REACH, Spectrum, cosine_products

_SIDE, _PATCHES = 16, 1500
_RADIUS = np.hypot(*np.indices((_SIDE, _SIDE))).ravel()
_CHOOSING = (_RADIUS > 0) & (_RADIUS < 12)  # where a scene shows. Fine texture stands out of smooth speckle
_CHEQUER = np.indices((_SIDE, _SIDE)).sum(axis=0).ravel() % 2 == 0
_MEASURING = _RADIUS >= 1.5
_CALM, _CALM_IN_CLASS = 0.08, 0.15  # of the patches
_FEWEST_CALM = 40
_NEIGHBOURS = np.r_[0, np.arange(0.04, 0.905, 0.02)]  # the correlations of intensity that are tried
_SQUARED_LAGS = np.arange(-REACH, REACH + 1.0) ** 2
_TERMS = np.arange(1, 13)
_TAMED = 1.0  # drawing in the dark tail shapes the correlation as so many more looks would
_WEAK = 0.01  # of the strongest frequency's power: weaker ones hang on the response's exact shape
# Scenes' spectra, in the noise's variance: as much power at radius 3, falling with a power of the frequency.
_SCENE_POWERS = np.r_[0, 2.0 ** np.arange(-4, 4.1, 0.5)][:, None]
_SCENES = np.vstack([_SCENE_POWERS * (3 / _RADIUS[_MEASURING]) ** slope for slope in (1.5, 2.5)])
_CLASS_CUTS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # between classes of brightness
_CLASS_ERROR = 0.1  # of the log variance of one
_FLOOR_SHARES = (0.05, 0.25)  # of the patches, from the calmest
_FLOOR_DEPTH = 0.6  # in log variance, between those. Speckle has 0.1 to 0.5, and textures 0.7 and more
_LEAST_NOISE = 0.2  # of the median patch's variance


class Response(NamedTuple):
    variance: float
    spectrum: Spectrum
    slope: float  # of the log variance against the patches' means
    slope_error: float
    has_floor: bool  # whether the calmer patches all have this level, and the scene does not drown it


class _Match(NamedTuple):
    misfit: float
    variance: float
    along_x: float
    along_y: float


def measure_response(logs: Channel) -> Response | None:
    """None if too little of the plane varies."""
    patches = cut_patches(logs, _SIDE, _PATCHES)
    patches = patches.where(np.ptp(patches.values, axis=(1, 2)) > 0)
    if not len(patches.values):
        return None
    powers = powers_of(patches) + np.finfo(np.float32).tiny
    measured = _calm_powers(powers)[_MEASURING]
    weights = _term_weights(1 / measured.mean())
    best = _best_match(measured, weights, _NEIGHBOURS, _NEIGHBOURS)
    best = _best_match(measured, weights, _NEIGHBOURS, np.full_like(_NEIGHBOURS, best.along_y))
    best = _best_match(measured, weights, np.full_like(_NEIGHBOURS, best.along_x), _NEIGHBOURS)
    correlations = np.outer(best.along_x**_SQUARED_LAGS, best.along_y**_SQUARED_LAGS)
    spectrum = Spectrum((correlations[..., None] ** _TERMS * weights).sum(axis=-1))

    levels = np.log((powers[:, _MEASURING] / (measured + _WEAK * measured.max())).mean(axis=1))
    slope, error = _trend(patches.means, levels)
    lower, upper = quantiles(levels, *_FLOOR_SHARES)
    typical = np.median(powers[:, 1:].mean(axis=1))
    has_floor = upper - lower < _FLOOR_DEPTH and best.variance > _LEAST_NOISE * typical
    return Response(best.variance, spectrum, slope, error, bool(has_floor))


def _calm_powers(powers: Doubles) -> Doubles:
    """The mean of the calmest patches. Half of the frequencies choose, and the other half are measured."""
    scaled, measured = powers / np.median(powers, axis=0), np.zeros(_SIDE**2)
    count = max(round(_CALM * len(powers)), _FEWEST_CALM)
    for half in (_CHEQUER, ~_CHEQUER):
        busy = scaled[:, half & _CHOOSING].sum(axis=1)
        measured[~half] = powers[np.argsort(busy, kind="stable")[:count]][:, ~half].mean(axis=0)
    return measured


def _trend(means: Doubles, levels: Doubles) -> tuple[float, float]:
    """The slope of the calm patches' levels, since bright ones hold more of the scene, and its error."""
    order = np.argsort(means, kind="stable")
    classes = [one for one in np.split(order, (_CLASS_CUTS * len(order)).astype(int)) if len(one)]
    brightness = np.array([means[one].mean() for one in classes])
    brightness -= brightness.mean()
    calm = np.array([quantiles(levels[one], _CALM_IN_CLASS)[0] for one in classes])
    leverage = max(float(np.square(brightness).sum()), float(np.finfo(float).eps))
    return float((brightness * calm).sum()) / leverage, _CLASS_ERROR / leverage**0.5


def _term_weights(looks: float) -> Doubles:
    """The logarithm of gamma noise is correlated as this series in powers of the intensity's correlation."""
    weights = np.cumprod(_TERMS / (looks + _TAMED + _TERMS - 1)) / _TERMS**2
    return weights / weights.sum()


def _best_match(measured: Doubles, terms: Doubles, along_x: Array, along_y: Array) -> _Match:
    """Among these pairs of correlations, each with every scene."""
    rows, columns = (
        (one[:, None, None] ** (_TERMS[:, None] * _SQUARED_LAGS)) @ cosine_products(_SIDE).T
        for one in (along_x, along_y)
    )
    noises = np.einsum("t,mtx,mty->mxy", terms, rows, columns).reshape(len(rows), -1)[:, _MEASURING]
    ratios = np.log(measured) - np.log(np.maximum(noises, np.finfo(np.float32).eps)[:, None] + _SCENES)
    weights = np.minimum(measured / (_WEAK * measured.max()), 1) ** 2
    weights /= weights.sum()
    levels = ratios @ weights
    misfits = np.square(ratios - levels[..., None]) @ weights
    model, scene = np.unravel_index(misfits.argmin(), misfits.shape)
    return _Match(
        misfits[model, scene],
        float(np.exp(levels[model, scene])),
        float(along_x[model]),
        float(along_y[model]),
    )
