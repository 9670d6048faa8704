"""Measure the grain of one channel in a single plane."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Doubles, Flags
from ..numerics import median_among, quantile_among, quantiles
from ..patches import Channel, Patches, cut_patches, powers_of
from ..sensor import Sensor
from .correlation import measure_correlation
from .curve import NoiseCurve
from .levels import FEWEST, Level, band_weights, fit_curve, measure_levels
from .spectrum import WHITE, Spectrum
from .unevenness import measure_unevenness
from .value import Grain

SIDE = 8
_PATCHES, _FEWEST_PATCHES = 6000, 1500  # that are read in one channel, and in each of many
_MOST_BANDS_IN_FULL = 4
_ENOUGH_COEFFICIENTS = 20  # of an 8 x 8 patch, or else correlated noise is measured in larger ones
_WIDE = 12  # small patches are read for each wide one
_ABOVE_FLOOR = 1.5  # times the floor of the spectrum. The two measures differ by less
_LONE = 1.5  # times the 90th percentile of the distance from the highest neighbour
_SPARSE = 0.25  # a patch in which no more than this share of the values differ from its usual one
_MUCH_CONSTANT = 0.25  # of the patches: from here on, what varies may be the edges of a drawing
_SPIKED = 5.5  # the kurtosis of a patch. Gaussian noise has 3, and exceeds this once in 1000
_MOST_PATCHES = 0.98  # if fewer are left, their high pixels may be photons: the rest tell a photon's height
_BRIGHTEST_PHOTON = 8.0  # times their mean height; amplified photons exceed it once in 3000
_EVENTS = 1.15  # in a patch that has any. The dots of a drawing come singly; 0.01 photons a pixel give 1.5
_AS_COUNTED = (0.5, 3.0)  # times the variance of photon counts. A drawing's edges have far more, or less


class _Readings(NamedTuple):
    """The patches that can show grain, darkest first."""

    means: Doubles
    powers: Doubles  # (patch, coefficient)
    side: int
    maybe_drawn: Flags  # whether each could be the edge of a drawing or of a mask
    counted: NoiseCurve = NoiseCurve()  # if each step above a constant ground were one photon

    def levels(self, spectrum: Spectrum) -> list[Level]:
        levels = measure_levels(self.means, self.powers @ band_weights(spectrum, self.side))
        return [level for level in levels if self._is_noise(level)]

    def _is_noise(self, level: Level) -> bool:
        least, most = (factor * self.counted.variance(level.intensity) for factor in _AS_COUNTED)
        is_drawn = level.flat < FEWEST and self.maybe_drawn[level.flattest].mean() > 0.5
        return not is_drawn or least < level.variance < most


class Survey(NamedTuple):
    """A channel's noise, before a curve is fitted to its levels."""

    channel: Channel
    found: Grain  # without a curve
    levels: list[Level]

    @classmethod
    def of(cls, channel: Channel, sensor: Sensor, most: int, *, is_speckle: bool = False) -> "Survey":
        """From up to about `most` patches."""
        patches = cut_patches(channel, SIDE, most)
        if not len(patches.values):
            return cls(channel, Grain(), [])
        darkest, dark, typical, bright = quantiles(patches.means, 0, 0.1, 0.5, 0.9).tolist()
        photon = max(abs(sensor.photon), sensor.step)  # a few high pixels are grain only if they are photons
        readings = _readings_of(patches, sensor, photon)
        has_left_many_out = len(readings.means) < _MOST_PATCHES * len(patches.means)
        if has_left_many_out and (gain := abs(fit_curve(readings.levels(WHITE)).gain)) > photon:
            readings, photon = _readings_of(patches, sensor, gain), gain
        calm = channel if is_speckle else without_lone_peaks(channel, photon)
        spectrum, bolder, bounds = measure_correlation(calm, most // _WIDE, is_speckle=is_speckle)
        if np.count_nonzero(band_weights(spectrum, SIDE)) < _ENOUGH_COEFFICIENTS:
            readings = _readings_of(cut_patches(channel, 2 * SIDE, most // 4), sensor, photon)
        found = Grain(spectrum=spectrum, darkest=darkest, typical=typical, span=bright - dark, bolder=bolder)
        return cls(channel, found, _bounded(readings.levels(spectrum), bounds))

    @property
    def spectrum(self) -> Spectrum:
        return self.found.spectrum

    def grain(self) -> Grain:
        """Of read noise and shot noise."""
        curve = fit_curve(self.levels)
        if not curve:
            return replace(self.found, spectrum=WHITE, bolder=None)
        detail = np.median([one.detail / curve.variance(one.intensity) for one in self.levels])
        unevenness = measure_unevenness(self.channel, curve, self.spectrum)
        return replace(self.found, curve=curve, unevenness=unevenness, fine_detail=float(detail))


def _bounded(levels: list[Level], bounds: tuple[Doubles, Doubles] | None) -> list[Level]:
    """The floor of the spectrum bounds the noise. Small patches cannot tell it from a sharp texture."""
    if bounds is None or not (curve := fit_curve(levels)):
        return levels
    intensities, variances = bounds
    share = min(_ABOVE_FLOOR * median_among(variances / curve.variances(intensities)), 1)
    return [level._replace(variance=level.variance * share) for level in levels]


def patch_count(channels: int) -> int:
    """How many patches are read in each channel."""
    return max(min(_PATCHES, _MOST_BANDS_IN_FULL * _PATCHES // channels), _FEWEST_PATCHES)


def without_lone_peaks(channel: Channel, photon: float) -> Channel:
    """Hot pixels would pass for white noise, or for bright ground without any."""
    padded = np.pad(channel.values, ((0, 0), (1, 1), (1, 1)), "reflect")
    left, right, above, below = (
        padded[:, 1:-1, :-2],
        padded[:, 1:-1, 2:],
        padded[:, :-2, 1:-1],
        padded[:, 2:, 1:-1],
    )
    highest = np.maximum(np.maximum(left, right), np.maximum(above, below))
    heights = channel.values - highest - np.abs(left - right) - np.abs(above - below)
    limit = max(_LONE * quantile_among(np.abs(heights[:, ::SIDE]).ravel(), 0.9), _BRIGHTEST_PHOTON * photon)
    return channel._replace(values=np.where(heights > limit, highest, channel.values))


def _is_spiked(patches: Patches, photon: float) -> Flags:
    """Whether a few pixels of each patch stand out, by more than photons of that height would."""
    squares = np.square(patches.values - patches.means[:, None, None].astype(np.float32))
    squares = squares.reshape(len(squares), patches.values.shape[1] ** 2)
    peaks = squares.max(axis=1)
    squares /= np.maximum(peaks, np.finfo(np.float32).tiny)[:, None]
    has_tail = (
        np.einsum("pk,pk->p", squares, squares) * squares.shape[1]
        > _SPIKED * np.einsum("pk->p", squares) ** 2
    )
    return has_tail & (peaks > (_BRIGHTEST_PHOTON * photon) ** 2)


def _readings_of(patches: Patches, sensor: Sensor, photon: float) -> _Readings:
    side = patches.values.shape[1]
    values = patches.values.reshape(-1, side * side)
    # How many values differ from a patch's usual one, which is likely its first or its last.
    events = np.minimum(*(np.count_nonzero(values != values[:, [end]], axis=1) for end in (0, -1)))
    usable = np.flatnonzero((events > 0) & ~_is_spiked(patches, photon))
    usable = usable[np.argsort(patches.means[usable], kind="stable")]
    means, powers = patches.means[usable], powers_of(patches.where(usable))
    sparse = events[usable] <= _SPARSE * side * side
    if np.mean(events == 0) <= _MUCH_CONSTANT or (
        sensor.is_noiseless and sparse.any() and events[usable][sparse].mean() > _EVENTS
    ):
        return _Readings(means, powers, side, np.zeros(len(usable), bool))
    ground = float(np.median(values[events == 0, 0]))
    edges = (values[usable] == ground).any(axis=1) | (events[usable] < (1 - _SPARSE) * side * side)
    return _Readings(
        means[~sparse], powers[~sparse], side, edges[~sparse], NoiseCurve(0, sensor.step, ground)
    )
