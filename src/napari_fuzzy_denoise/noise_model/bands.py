"""Which bands show the same detail, and what that tells about their noise."""

from typing import Any

import numpy as np

from ..engine.contract import Sample
from ..kernels.jit import Array, Doubles, Integers
from .grain.levels import COARSE, FINE, MIDDLE, band_weights
from .numerics import degree, scattered
from .patches import cut_every, patch_step, transformed
from .spectrum import Spectrum

_PROBES, _FEWEST_PROBES = 16384, 1024  # in all bands together, and in each
_STEP = 4  # pixels between the two places whose difference is a probe's detail: noise is no longer correlated
_COPY = 0.99999
_CHANCE = 3.5  # standard errors of a correlation
_SIDE, _PATCHES, _FEWEST_PATCHES = 8, 1500, 50
# The shared detail's middle power over its fine power. A blurred scene has more than the first, and leaves
# the finest detail to the noise. Under the last, the slope is too slight to divide the power by.
_SHARP_SCENE, _FLATTEST_SCENE = (2.2, 1.8), 1.3
_SHARED_FINE = (0.1, 0.25)  # the correlation of the finest detail, from which it is worth dividing up
_DEMOSAICED = (0.18, 0.3)  # the correlation of neighbours
_LEAST_NOISE = 0.05  # of the fine power


def measure_likeness(sample: Sample) -> Doubles:
    """(band, band): the rank correlation of the bands' detail, in size, or 0 if chance explains it.

    Detail is the difference between two 3 x 3 medians, so neither impulses nor slow shading decide.
    """
    patches, bands, height, width = sample.values.shape
    if bands == 1:
        return np.zeros((1, 1))
    known: Any = np.ones((patches, height, width), bool) if sample.valid is None else sample.valid.any(axis=1)
    points = scattered(known, max(_PROBES // bands, _FEWEST_PROBES))
    patch, y, x = np.unravel_index(points, known.shape)
    turn = np.arange(len(points)) % 2
    by_band = sample.values.swapaxes(0, 1).reshape(bands, -1)

    def medians(down: Array, right: Array) -> Array:
        rows = np.clip(down[:, None] + np.repeat([-1, 0, 1], 3), 0, height - 1)
        columns = np.clip(right[:, None] + np.tile([-1, 0, 1], 3), 0, width - 1)
        return np.sort(by_band.take((patch[:, None] * height + rows) * width + columns, axis=1))[..., 4]

    details = medians(y, x) - medians(y + _STEP * turn, x + _STEP * (1 - turn))
    if sample.valid is not None:
        details *= sample.valid[patch, :, y, x].T
    # Whole numbers, so that the sums below are exact in any order.
    sizes = np.abs(details)
    scores = np.sign(details) * np.array([np.searchsorted(np.sort(row), row) + 1.0 for row in sizes])
    products = scores @ scores.T
    lengths = np.sqrt(np.maximum(products.diagonal(), 1))
    likeness = np.abs(products) / lengths / lengths[:, None]
    np.fill_diagonal(likeness, 0)
    # Probes closer than a median's width repeat each other.
    independent = max(min(len(points), np.count_nonzero(known) / 3), 1)
    return np.where(likeness > _CHANCE / np.sqrt(independent), likeness, 0)


def most_alike(likeness: Doubles, count: int) -> Integers:
    """(band, count): for each band, the others in order of likeness."""
    return np.ascontiguousarray(
        np.argsort(2 * np.eye(len(likeness)) - likeness, axis=1, kind="stable")[:, :count]
    )


def witnesses(likeness: Doubles, count: int) -> list[tuple[int, ...]]:
    """For each band, up to `count` others that resemble it. A mere copy is no witness."""
    useful = np.where(likeness < _COPY, likeness, 0)
    ranked = most_alike(useful, min(count, len(useful) - 1)).tolist()
    return [tuple(other for other in row if useful[band, other]) for band, row in enumerate(ranked)]


def unshared_noise(sample: Sample, band: int, witness: int, spectrum: Spectrum) -> tuple[float, float]:
    """The share of a band's finest detail that is noise, and the degree to which this should be believed.

    Noise is independent between bands, so what two bands share shows how the scene's power falls towards
    fine detail. If it hardly falls, the scene is as sharp as its pixels, and flat patches are not all noise.
    """
    step = patch_step(sample.values[:, band].shape, _SIDE, _PATCHES)
    pair = [cut_every(sample.values[:, one], _SIDE, step) for one in (band, witness)]
    usable = (np.ptp(pair[0], axis=(1, 2)) > 0) & (np.ptp(pair[1], axis=(1, 2)) > 0)
    if sample.valid is not None:
        usable &= cut_every(sample.valid[:, band] & sample.valid[:, witness], _SIDE, step).all(axis=(1, 2))
    if np.count_nonzero(usable) < _FEWEST_PATCHES:
        return 1.0, 0.0
    own, other = (transformed(one[usable]).reshape(-1, _SIDE**2).astype(float) for one in pair)
    weights = band_weights(spectrum, _SIDE)
    powers, others, shared = ((a * b) @ weights for a, b in ((own, own), (other, other), (own, other)))
    # Each patch counts alike, whichever way round the two bands go in it.
    scale = np.sign(shared[:, COARSE]) / np.sqrt(
        powers.sum(axis=1) * others.sum(axis=1) + np.finfo(float).tiny
    )
    shared = scale @ shared
    powers, others = (
        (one / (one.sum(axis=1, keepdims=True) + np.finfo(float).tiny)).sum(axis=0)
        for one in (powers, others)
    )
    if shared[FINE] <= 0:
        return 1.0, 0.0
    falls = shared / shared[FINE]
    correlation = shared[FINE] / np.sqrt(powers[FINE] * others[FINE])
    belief = degree(correlation, *_SHARED_FINE) * degree(falls[MIDDLE], *_SHARP_SCENE)
    if min(falls[COARSE], falls[MIDDLE]) < _FLATTEST_SCENE:
        # As flat as noise. Only demosaicing makes bands share their noise, and it correlates neighbours too.
        is_demosaiced = degree(min(spectrum.neighbours), *_DEMOSAICED) * (sample.channels == 3)
        return max(1 - correlation, _LEAST_NOISE), belief * (1 - is_demosaiced)
    # fine = noise + scene, and a coarser band = noise + fall * scene.
    noise = min((falls[one] * powers[FINE] - powers[one]) / (falls[one] - 1) for one in (COARSE, MIDDLE))
    return max(noise / powers[FINE], _LEAST_NOISE), belief
