"""The grain of one channel: its level at each intensity, its spectrum, and how it varies across the plane."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Doubles, Flags
from ..curve import NoiseCurve
from ..numerics import degree, quantiles
from ..patches import Channel, Patches, cut_patches, powers_of
from ..sensor import Sensor
from ..spectrum import WHITE, Spectrum
from . import correlation
from .levels import COARSE, FEWEST, FINE, Level, band_weights, fit_curve, measure_levels
from .unevenness import EVEN, measure_unevenness

SIDE = 8
_ENOUGH_COEFFICIENTS = 20  # of an 8 x 8 patch, or else correlated noise is measured in larger ones
_LARGE_PATCH_SHARE = 0.27  # as many of those as of the small ones: the same pixels
_SPARSE = 0.25  # a patch in which no more than this share of the values differ from its usual one
_MUCH_CONSTANT = 0.25  # of the patches: from here on, what varies may be the edges of a drawing
_CLIPPED = 0.125  # of a patch's values, at the upper limit
_SPIKED = 5.5  # the kurtosis of a patch. Gaussian noise has 3, and exceeds this once in 1000
_MANY_SPIKED = 0.02
_BRIGHTEST_PHOTON = 8.0  # times their mean height; amplified photons exceed it once in 3000
# Events in a patch that has any. The dots of a drawing come singly; 0.01 photons a pixel give about 1.5.
_EVENTS = (1.15, 1.6)
_PARTS, _PART_SIZE = 12, 60  # at most so many classes of intensity, of at least so many patches
_TOO_WHITE = (0.35, 0.55)  # coarse over fine power, compared with the noise's
_WORTH_DOUBTING = (0.15, 0.3)  # weaker correlation makes little difference either way
_EVENT_SLOPE = (3.0, 1.8)  # coarse over fine power: 1 for photons, and far more for a drawing's edges
_GAPS, _WITH_GAPS = 0.1, (0.3, 0.5)  # of a patch's values, and of the patches
_BEYOND_SHIFTED = (0.5, 0.6)  # single photons that were shifted leave gaps too, and are correlated up to 0.5
_AS_COUNTED = (0.5, 3.0)  # times the variance of photon counts. A drawing's edges have far more, or less


@dataclass(frozen=True)
class Grain:
    curve: NoiseCurve = NoiseCurve()
    spectrum: Spectrum = WHITE
    darkest: float = 0.0  # of the patches
    typical: float = 0.0  # the median intensity
    span: float = 0.0  # from the 10th to the 90th percentile of the intensities
    unevenness: tuple[float, float] = EVEN  # the least and greatest local variance, over the curve's
    sharp_scene: float = 0.0  # the share of the finest detail that other bands show to be the scene's
    frame_likeness: float = 0.0  # in a stack, the correlation of the scene from one frame to the next
    stillness: float = 0.0  # in a stack, the degree to which nothing but the noise changes
    pattern: float = 0.0  # in a stack, the variance of noise that is fixed to the sensor, over the curve's
    doubt: float = 0.0  # the degree to which correlated noise may have been left for texture

    @property
    def sigma(self) -> float:
        """At the typical intensity."""
        return math.sqrt(self.curve.variance(self.typical))


class _Readings(NamedTuple):
    """The patches that can show grain, darkest first."""

    means: Doubles
    powers: Doubles  # (patch, coefficient)
    side: int
    maybe_drawn: Flags  # whether each could be the edge of a drawing or of a mask
    spiked: bool  # whether many were left out for their high pixels
    certainty: float = 1.0  # the degree to which what varies in them is noise at all
    counted: NoiseCurve = NoiseCurve()  # if each step above a constant ground were one photon

    def is_everywhere(self, spectrum: Spectrum, step: float) -> float:
        """The degree to which no intensity has whiter noise than this. A texture has gaps; noise has none."""
        bands = self.powers @ band_weights(spectrum, self.side)
        bands = bands[self.powers[:, 1:].mean(axis=1) > step**2]  # rounding alone is always white
        parts = np.array_split(bands, max(min(_PARTS, len(bands) // _PART_SIZE), 1))
        ratios = [quantiles(part[:, COARSE] / part[:, FINE], 0.5)[0] for part in parts if len(part)]
        return degree(min(ratios, default=1.0), *_TOO_WHITE)

    def curve(self, spectrum: Spectrum) -> NoiseCurve:
        levels = measure_levels(self.means, self.powers @ band_weights(spectrum, self.side))
        return fit_curve(list(filter(self._is_noise, levels))).times(self.certainty**2)

    def _is_noise(self, level: Level) -> bool:
        least, most = (factor * self.counted.variance(level.intensity) for factor in _AS_COUNTED)
        is_drawn = level.flat < FEWEST and self.maybe_drawn[level.flattest].mean() > 0.5
        return not is_drawn or least < level.variance < most


def measure_grain(channel: Channel, sensor: Sensor, most: int) -> Grain:
    """From up to about `most` patches."""
    small = cut_patches(channel, SIDE, most)
    if not len(small.values):
        return Grain()
    darkest, dark, typical, bright = quantiles(small.means, 0, 0.1, 0.5, 0.9).tolist()
    grain = Grain(darkest=darkest, typical=typical, span=bright - dark)
    # Patches with a few high pixels show grain only if those are photons.
    # The other patches tell how high a photon is.
    readings = _readings_of(small, sensor, max(abs(sensor.photon), sensor.step))
    white = readings.curve(WHITE)
    photon = max(abs(sensor.photon), sensor.step, abs(white.gain))
    if readings.spiked and photon > max(abs(sensor.photon), sensor.step):
        readings = _readings_of(small, sensor, photon)
        white = readings.curve(WHITE)
    large = cut_patches(channel, correlation.SIDE, round(most * _LARGE_PATCH_SHARE))
    large_usable = large.where(~_is_spiked(large, photon) & ~_is_clipped(large, sensor))
    spectrum, trust = correlation.measure_correlation(large_usable)
    if trust:
        trust *= 1 - _are_objects_on_black(large_usable, spectrum)

    # Between white noise under a texture and correlated noise, the estimate moves by degrees.
    share = (trust and trust * readings.is_everywhere(spectrum, sensor.step)) ** 2
    white, coloured = white.times(1 - share), NoiseCurve()
    if share:
        fits_small = np.count_nonzero(band_weights(spectrum, SIDE)) >= _ENOUGH_COEFFICIENTS
        coloured = (
            (readings if fits_small else _readings_of(large, sensor, photon)).curve(spectrum).times(share)
        )
    if coloured:
        parts = [curve.variance(typical) for curve in (coloured, white)]
        doubt = 4 * share * (1 - share) * degree(max(spectrum.neighbours), *_WORTH_DOUBTING)
        spectrum = Spectrum.mixed([spectrum, WHITE], parts)
        grain = replace(grain, curve=coloured.plus(white), spectrum=spectrum, doubt=doubt)
    else:
        grain = replace(grain, curve=white)
    if not grain.curve:
        return grain
    return replace(grain, unevenness=measure_unevenness(channel, grain.curve, grain.spectrum))


def _are_objects_on_black(patches: Patches, spectrum: Spectrum) -> float:
    """The degree to which the pattern is smooth and yet leaves gaps of one value, as noise does not."""
    lowest = patches.values.min(axis=(1, 2), keepdims=True)
    gaps = np.mean(patches.values == lowest, axis=(1, 2)) + 1 - patches.known
    have_gaps = np.mean(gaps[gaps < 1] > _GAPS) if (gaps < 1).any() else 1.0
    return degree(float(have_gaps), *_WITH_GAPS) * degree(min(spectrum.neighbours), *_BEYOND_SHIFTED)


def _is_clipped(patches: Patches, sensor: Sensor) -> Flags:
    return (
        np.count_nonzero(patches.values >= sensor.most, axis=(1, 2)) > _CLIPPED * patches.values.shape[1] ** 2
    )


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
    is_spiked = _is_spiked(patches, photon)
    spiked = bool(is_spiked.mean() > _MANY_SPIKED)
    maybe_drawn = bool(np.mean(events == 0) > _MUCH_CONSTANT)
    usable = np.flatnonzero((events > 0) & ~is_spiked & ~_is_clipped(patches, sensor))
    usable = usable[np.argsort(patches.means[usable], kind="stable")]
    means, powers = patches.means[usable], powers_of(patches.where(usable))
    sparse = events[usable] <= _SPARSE * side * side
    readings = _Readings(means, powers, side, np.zeros(len(usable), bool), spiked)
    if not maybe_drawn:
        return readings
    ground = float(np.median(values[events == 0, 0]))
    edges = (values[usable] == ground).any(axis=1) | (events[usable] < (1 - _SPARSE) * side * side)
    counted = NoiseCurve(0, sensor.step, ground)
    drawn = _Readings(means[~sparse], powers[~sparse], side, edges[~sparse], spiked, counted=counted)
    if not sparse.any():
        return drawn

    # On a constant ground, single values are photons if they are many and come without neighbours.
    bands = (powers[sparse] / powers[sparse, 1:].sum(axis=1, keepdims=True)).sum(axis=0) @ band_weights(
        WHITE, side
    )
    are_photons = degree(events[usable][sparse].mean(), *_EVENTS) * degree(
        bands[COARSE] / bands[FINE], *_EVENT_SLOPE
    )
    return readings._replace(certainty=max(are_photons, 1 - sparse.mean())) if are_photons else drawn
