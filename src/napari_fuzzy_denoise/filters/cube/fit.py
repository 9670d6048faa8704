"""Whether an image is a cube whose bands predict each other, and if so, its steps.

They take the place of the steps that look at each band alone, which are slower and see less.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine.contract import Sample
from ...engine.zone_reader import ZoneReader
from ...kernels.jit import Array, Flags, Floats
from ...noise_model.curve import NoiseCurve
from ...noise_model.diagnose import Diagnosis
from ...noise_model.grain.measure import Grain
from ...noise_model.impulses.kinds import Impulses
from ...noise_model.lines.steps import nan_median, nan_quantiles
from ...noise_model.sensor import Sensor
from ...noise_model.spectrum import REACH, Spectrum
from .steps import BandGrain, BandLines, BandSpikes, LiveBands
from .subspace import Subspace, band_mean, outlier_limits

FEWEST_BANDS = 20  # with fewer, too much of each band's noise falls within the subspace
_PIXELS, _FEWEST_ROWS = 16384, 8  # that the subspace is fitted to, in whole rows
_PIXELS_PER_BAND = 8  # at least, for their covariance to be measured
_LINE_PIXELS = 128  # read on each line
_SHORTEST_LINE = 24
_MOSTLY_KNOWN = 0.9  # of a pixel's bands
_RARE = 0.002  # of the pixels, at either end of a band's range
_REACHES = (0, 2)  # of bands that share their noise: none, or else as in a resampled spectrum
_LARGEST_RANK = 0.6  # of the bands
_LEAST_SHARED = 0.1  # of the median band's variance that the components explain
_APART, _MOST_STRUCTURE = 4, 0.15  # pixels, and the residue's correlation over them. Noise has none
_STRIPED = (3.0, 4.5)  # in standard errors: a line's offset is taken away from here on, and in full
_ALL_STRIPED = 2.0  # the variance of a band's offsets over chance's, from which every line has one
_MEDIAN_ERROR = 1.25  # over a mean's
_MEDIAN_SIZE = 0.6745  # of unit Gaussian noise
_MOST_DEAD = 0.2  # of a band's lines: more are a dark band, not faults
_PARTS = 4  # of a line, which must all be offset the same way
_BROAD = 15  # lines. What half of so many share is no stripe
_LEVELS = 8  # classes of brightness
_LEVEL_RANGE = (0.1, 10.0)
_NOTABLE_CORRELATION, _MOST_CORRELATION = 0.1, 0.8


class Cube(NamedTuple):
    lines: BandLines
    spikes: BandSpikes
    grain: BandGrain
    diagnosis: Diagnosis


class _Strip(NamedTuple):
    """Some rows and columns of a zone, as (band, y, x)."""

    spectra: Floats  # with each band's median where it is missing
    missing: Flags
    usable: Flags  # (y, x)
    rows: Array  # in the plane
    columns: Array

    @classmethod
    def read(cls, zone: ZoneReader, bands: LiveBands, axis: int, count: int) -> "_Strip":
        """`count` rows if `axis` is 0, else as many columns."""
        places = [np.arange(length) for length in zone.box.shape]
        places[axis] = np.unique(np.linspace(0, len(places[axis]) - 1, count).astype(int))
        spectra = (zone.read(columns=places[1]) if axis else zone.read(rows=places[0]))[bands.numbers]
        missing = np.isnan(spectra)
        if missing.any():
            spectra = np.where(
                missing, np.nan_to_num(nan_median(spectra.reshape(len(spectra), -1)))[:, None, None], spectra
            )
        usable = (missing.mean(axis=0) < 1 - _MOSTLY_KNOWN) & ~bands.is_blank(spectra)
        return cls(spectra, missing, usable, places[0] + zone.box.top, places[1] + zone.box.left)

    def without(self, lines: BandLines) -> "_Strip":
        offsets = lines.at(self.rows, self.columns)
        return self._replace(
            spectra=self.spectra - np.nan_to_num(offsets), missing=self.missing | np.isnan(offsets)
        )


class _Fit(NamedTuple):
    subspace: Subspace
    limits: Floats
    shares: Floats
    mended: Floats  # the strip's spectra without their outliers


def fit_cube(sample: Sample, with_stripes: bool) -> Cube | None:
    """None unless there are many bands, which are mixtures of a few spectra."""
    zone, units = sample.zone, sample.units
    if zone is None or sample.extremes is None or sample.channels < FEWEST_BANDS:
        return None
    numbers = np.flatnonzero(sample.extremes[0] < sample.extremes[1])
    columns = (
        one[numbers, None, None].astype(np.float32) for one in (-(units.origin * units.scale), units.scale)
    )
    with np.errstate(all="ignore"):  # in units beyond float32, no pixel is blank
        bands = LiveBands(numbers, *columns)
    if len(numbers) < FEWEST_BANDS:
        return None
    strip = _Strip.read(zone, bands, 0, max(_PIXELS // zone.box.shape[1], _FEWEST_ROWS))
    if np.count_nonzero(strip.usable) < _PIXELS_PER_BAND * len(numbers):
        return None
    for reach in _REACHES:
        fit = _refitted(strip, _tamed(strip), reach, despite_lines=True)
        if _is_low_rank(fit, strip.usable):
            break
    else:
        return None

    rows, across = (
        _line_offsets(_Strip.read(zone, bands, axis, _LINE_PIXELS), fit, axis + 1)
        if with_stripes
        else np.zeros((len(numbers), zone.box.shape[1 - axis]), np.float32)
        for axis in (1, 0)
    )
    lines = BandLines(bands, zone.box, rows, across, fit.subspace.sigmas)
    corrected = strip.without(lines)
    mended = np.where(fit.mended == strip.spectra, corrected.spectra, fit.mended)
    fit = _refitted(corrected, mended, reach, despite_lines=False)
    residues, first = _residues(fit)
    spectrum = _spectrum(residues, strip.usable)
    spikes = BandSpikes(bands, fit.subspace, fit.limits, fit.shares, lines)
    grain = BandGrain(bands, fit.subspace, spectrum, _levels(residues, first, strip.usable))
    grains = [Grain()] * sample.channels
    dark, typical, bright = nan_quantiles(fit.mended[:, strip.usable], 0.1, 0.5, 0.9)
    for number, sigma, low, mid, high in zip(
        numbers, fit.subspace.sigmas.ravel(), dark, typical, bright, strict=True
    ):
        grains[number] = Grain(
            NoiseCurve(float(sigma) ** 2), spectrum, float(low), float(mid), float(high - low)
        )
    count, sensors = sample.channels, tuple(map(Sensor, units.step.tolist()))
    diagnosis = Diagnosis(
        units, False, ((),) * count, sensors, (Impulses(),) * count, np.zeros((count, count)), tuple(grains)
    )
    return Cube(lines, spikes, grain, diagnosis)


def _refitted(strip: _Strip, mended: Floats, reach: int, *, despite_lines: bool) -> _Fit:
    """Fitting and setting outliers aside take turns.

    Stripes have so few degrees of freedom that they would pass for components. Centring each line hides them.
    """
    for is_last in (False, True):
        space = Subspace.fit(
            _without_line_means(mended, strip.usable) if despite_lines else mended, strip.usable, reach
        )
        whitened = space.whitened(strip.spectra)
        residues = whitened - space.mixture(space.components(space.whitened(mended)))
        residues = np.where(strip.missing, np.nan, residues)[:, strip.usable]
        limits, shares = outlier_limits(residues)
        if not is_last:
            # Impulses pull a dim band's mean so far that all its other samples would be outliers.
            bias = np.nan_to_num(nan_median(residues))[:, None, None]
            space, whitened = replace(space, means=space.means + bias * space.sigmas), whitened - bias
            values = space.completed(whitened, strip.missing, limits)[0]
            mended = np.where(values == whitened, strip.spectra, values * space.sigmas + space.means)
    return _Fit(space, limits, shares, mended)


def _tamed(strip: _Strip) -> Floats:
    """Clipped, since a single enormous spike would decide its band's covariance."""
    low, high = (
        one[:, None, None] for one in nan_quantiles(strip.spectra[:, strip.usable], _RARE, 1 - _RARE)
    )
    return np.clip(strip.spectra, 2 * low - high, 2 * high - low)


def _without_line_means(spectra: Floats, usable: Flags) -> Floats:
    means = spectra[:, usable].mean(axis=1)[:, None, None]
    spectra = spectra - means
    for axis in (0, 1):
        counts = np.maximum(usable.sum(axis=axis, keepdims=True, dtype=np.float32), 1)
        spectra -= (spectra * usable).sum(axis=axis + 1, keepdims=True) / counts
    return spectra + means


def _residues(fit: _Fit) -> tuple[Floats, Floats]:
    """What the subspace leaves of the mended strip, in σ, and its first component."""
    whitened = fit.subspace.whitened(fit.mended)
    components = fit.subspace.components(whitened)
    return whitened - fit.subspace.mixture(components), components[0]


def _correlation(residues: Floats, usable: Flags, distance: int) -> float:
    """Along the rows, in the median band."""
    both = usable[:, distance:] & usable[:, :-distance]
    if not both.any():
        return 0.0
    residues = residues - residues.mean(axis=2, keepdims=True)  # a row's stripe is no structure
    own = residues[..., distance:][:, both]
    other = residues[..., :-distance][:, both]
    powers = np.maximum(np.square(own).sum(axis=1), np.finfo(np.float32).tiny)
    return float(np.median((own * other).sum(axis=1) / powers))


def _is_low_rank(fit: _Fit, usable: Flags) -> bool:
    """Unrelated channels, such as the markers of mass cytometry, leave their own pictures as residue."""
    space = fit.subspace
    scene = np.median((np.square(space.basis.T) * (space.powers - 1)).sum(axis=1))
    return bool(
        len(space.basis) <= _LARGEST_RANK * len(space.means)
        and scene / (scene + 1) > _LEAST_SHARED
        and _correlation(_residues(fit)[0], usable, _APART) < _MOST_STRUCTURE
    )


def _spectrum(residues: Floats, usable: Flags) -> Spectrum:
    """Resampling correlates a cube's noise. It is taken to do so alike along both axes."""
    neighbours = min(_correlation(residues, usable, 1), _MOST_CORRELATION)
    line = (neighbours * (neighbours > _NOTABLE_CORRELATION)) ** np.arange(-REACH, REACH + 1.0) ** 2
    return Spectrum(np.outer(line, line))


def _levels(residues: Floats, first: Floats, usable: Flags) -> Array:
    """Shot noise grows with brightness, which the first component follows."""
    powers = band_mean(np.square(residues))[usable]
    classes = np.array_split(np.argsort(first[usable], kind="stable"), _LEVELS)
    brightness, levels = (
        np.array([np.median(one[members]) for members in classes]) for one in (first[usable], powers)
    )
    return np.array(
        [brightness, np.clip(levels / max(levels.mean(), np.finfo(np.float32).tiny), *_LEVEL_RANGE)]
    )


def _line_offsets(strip: _Strip, fit: _Fit, axis: int) -> Floats:
    """(band, line), for lines that run along an axis of the strip."""
    space = fit.subspace
    whitened = space.whitened(strip.spectra)
    unknown = strip.missing | ~strip.usable
    values, residues = (
        np.ascontiguousarray(np.moveaxis(np.where(unknown, np.nan, one), axis, 2))
        for one in (strip.spectra, whitened - space.completed(whitened, strip.missing, fit.limits)[1])
    )
    counts = np.count_nonzero(~np.isnan(values), axis=2)
    is_long = counts >= _SHORTEST_LINE
    is_dead = is_long & (np.fmin.reduce(values, axis=2) == np.fmax.reduce(values, axis=2))
    is_dead &= is_dead.mean(axis=1, keepdims=True) < _MOST_DEAD
    offsets = np.where(is_long, nan_median(residues), np.nan)
    spreads = nan_median(np.abs(residues - offsets[..., None]).reshape(len(residues), -1))[:, None]
    spreads /= _MEDIAN_SIZE
    scene = _broad_part(offsets)
    offsets -= scene
    residues -= scene[..., None]
    errors = np.maximum(_MEDIAN_ERROR * spreads / np.sqrt(np.maximum(counts, 1)), np.finfo(np.float32).eps)
    sizes = np.nan_to_num(np.abs(offsets) / errors)
    parts = np.array([np.nansum(np.sign(part), axis=2) for part in np.array_split(residues, _PARTS, axis=2)])
    alone = np.clip((sizes - _STRIPED[0]) / (_STRIPED[1] - _STRIPED[0]), 0, 1) * (
        parts * np.sign(offsets) >= 0
    ).all(axis=0)
    alone *= (alone == 1).any(axis=1, keepdims=True)  # chance alone puts a few lines of a cube on the slope
    excess = (nan_median(sizes)[:, None] / _MEDIAN_SIZE) ** 2
    shared = np.where(excess > _ALL_STRIPED, 1 - 1 / np.maximum(excess, 1), 0)
    offsets = np.nan_to_num(offsets) * np.maximum(alone, shared) * space.sigmas[:, 0]
    return np.where(is_dead, np.nan, offsets).astype(np.float32)


def _broad_part(offsets: Floats) -> Floats:
    """Of (band, line), where it outweighs the sharp part: a material that lies in layers, or a gradient."""
    padded = np.pad(offsets, ((0, 0), (_BROAD // 2, _BROAD // 2)), "edge")
    broad = np.nan_to_num(nan_median(np.lib.stride_tricks.sliding_window_view(padded, _BROAD, axis=1)))
    sharp = np.minimum(np.abs(np.nan_to_num(offsets - broad)), np.abs(broad).max(axis=1, keepdims=True))
    return broad * (np.square(broad).sum(axis=1) > np.square(sharp).sum(axis=1))[:, None]
