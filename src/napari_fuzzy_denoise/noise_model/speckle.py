"""Speckle: on which scale an image is stored, how many looks it has, and whether it has speckle at all.

Speckle multiplies the intensity by a gamma-distributed factor of mean 1 and variance 1 / looks. In the
logarithm it is ordinary grain, equally strong everywhere, with a tail on the dark side.
"""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..engine.contract import Sample
from ..kernels.grain.planes import convolve_plane
from ..kernels.jit import Array, Doubles, Floats
from .curve import NoiseCurve
from .grain.measure import Grain
from .grain.response import Response, measure_response
from .lines.steps import QUARTILES_APART
from .numerics import quantiles
from .patches import Channel, cut_patches
from .sensor import Sensor

LOG_REACH = 2
_WINDOW = np.full(2 * LOG_REACH + 1, 1 / (2 * LOG_REACH + 1), np.float32)
_FLOOR = 0.25  # of the local geometric mean. Darker values say little, and would be left as dark specks
_FAINTEST, _BRIGHTEST = 1e-6, 1e12  # over the median intensity
_DECIBEL = math.log(10) / 10
_SIDE, _PATCHES, _FEWEST = 16, 2000, 4
_MIDDLE = np.pad(np.ones((_SIDE // 2, _SIDE // 2), bool), _SIDE // 4).ravel()
_CALM = 0.25  # of the patches, in which the noise's shape is measured
_TARGET = 5.0  # in σ: a point target would cancel the leaning of all other patches
_MOSTLY_NEGATIVE = 0.25  # subtracting a radar's thermal noise leaves fewer negative intensities
_LARGEST_DECIBEL = 120.0
_WIDEST_AMPLITUDE = 0.72  # σ of the logarithm. A single look has 0.64
_LEANING = 1.25  # the logarithm's skewness over its σ, in patches: 0.9 for intensity, and 1.7 for amplitude
_SKEW_ERROR = 2.5  # times the root of the number of independent samples
_LOOKS = np.geomspace(0.5, 4000, 40)
# What `denoise` takes for speckle, untold:
_FEWEST_LOOKS, _SINGLE_LOOK, _MOST_LOOKS = 0.7, 1.5, 7.0
_FEWEST_COUNTS = 40  # at the median. Dimmer images count photons, above a black level that mimics speckle
_LEAST_CONTRAST = 0.08  # σ over the mean, in bright calm patches
_BRIGHT, _CALMEST = 0.25, 0.1  # of all patches, and of the bright ones
_MOST_ZEROS = 0.05
_STEEPEST_SLOPE = -0.33  # of log variance against log brightness: shot noise has -1, and added noise -2
_SKEW_RANGE = (0.45, 1.35)  # of the leaning, for intensity
_SURE = 2.0  # standard errors
_BULK = (0.8, 1.08)  # speckle has 0.9 to 1, impulses under 0.6, and a few photons more than 1.1
_OVERSAMPLED = 0.5  # the correlation of neighbours. Sentinel-1 GRD has 0.74 and more


@dataclass(frozen=True)
class Radiometry:
    """From working units to intensity over its median, and back."""

    scale: str = "intensity"
    zero: float = 0.0  # where the image's 0 lies; for decibels, its median
    unit: float = 1.0

    @classmethod
    def of(cls, scale: str, values: Array, origin: float, factor: float) -> "Radiometry":
        """`origin` and `factor` are the working units'."""
        if scale == "db":
            return cls(scale, float(np.median(values)), factor / _DECIBEL)
        sizes = np.abs(values.astype(float) + origin * factor)
        return cls(scale, -origin * factor, float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0)

    def intensity(self, values: Array) -> Floats:
        scaled = np.subtract(values, self.zero, dtype=float)
        scaled /= self.unit
        if self.scale == "db":
            scaled = np.exp(np.minimum(scaled, math.log(_BRIGHTEST)))
        elif self.scale == "amplitude":
            scaled *= np.abs(scaled)
        return np.clip(scaled, -_BRIGHTEST, _BRIGHTEST, out=scaled).astype(np.float32)

    def stored(self, intensity: Floats) -> Floats:
        scaled = np.maximum(intensity, np.float32(_FAINTEST))
        if self.scale != "intensity":
            scaled = np.log(scaled) if self.scale == "db" else np.sqrt(scaled)
        stored = np.multiply(scaled, self.unit, dtype=float)
        stored += self.zero
        return stored.astype(np.float32)


@dataclass(frozen=True)
class Speckle:
    radiometry: Radiometry = Radiometry()
    looks: float = math.inf
    grain: Grain = field(default_factory=Grain)  # of `logarithm`
    is_plain: bool = False  # whether nothing else explains the noise

    def __bool__(self) -> bool:
        return bool(self.grain.curve)

    @property
    def is_oversampled(self) -> bool:
        """As the products of many looks are."""
        return min(self.grain.spectrum.neighbours) > _OVERSAMPLED

    @property
    def darkening(self) -> float:
        """By how much the mean of `logarithm` falls short of the logarithm of the mean."""
        return -float(np.interp(math.log(self.looks), np.log(_LOOKS), _moments()[0]))


class _Shape(NamedTuple):
    sigma: float
    skewness: float
    bulk: float  # the σ that the quartiles imply, over `sigma`. Impulses lower it
    samples: float

    @property
    def leaning(self) -> float:
        """To the dark side, over the spread. In the logarithm of speckle it is about 1 for any looks."""
        return -self.skewness / self.sigma

    @property
    def error(self) -> float:
        """Of `leaning`."""
        return _SKEW_ERROR / math.sqrt(self.samples) / self.sigma

    @property
    def leans_as_speckle(self) -> bool:
        return max(_SURE * self.error, _SKEW_RANGE[0]) < self.leaning < _SKEW_RANGE[1]


def logarithm(intensity: Floats) -> Floats:
    """Of (plane, y, x), with the dark tail drawn in. It holds from LOG_REACH inwards."""
    floored = np.maximum(intensity, np.float32(_FAINTEST))
    padded = np.pad(np.log(floored), ((0,), (LOG_REACH,), (LOG_REACH,)), "symmetric")
    inner = np.s_[LOG_REACH:-LOG_REACH, LOG_REACH:-LOG_REACH]
    around = np.exp(np.array([convolve_plane(plane, _WINDOW)[inner] for plane in padded]))
    return np.log(np.square(floored) + np.square(_FLOOR * around)) / 2


def measure_speckle(sample: Sample, number: int, scale: str = "auto") -> Speckle:
    """That of one channel. It is false if the channel shows no noise."""
    channel, units = Channel.of(sample, number), sample.units
    origin, factor = float(units.origin[number]), float(units.scale[number])
    patches = _varied_patches(channel)
    if len(patches) < _FEWEST:
        return Speckle()
    radiometry = Radiometry.of(
        _likeliest_scale(patches, origin, factor) if scale == "auto" else scale, patches, origin, factor
    )
    logs = channel._replace(values=logarithm(radiometry.intensity(channel.values)))
    found = measure_response(logs)
    if found is None:
        return Speckle(radiometry)
    speckle = Speckle(
        radiometry, _looks_for(found.variance), Grain(NoiseCurve(found.variance), found.spectrum)
    )
    shape = _shape_of(np.log(np.maximum(radiometry.intensity(patches), _FAINTEST)), _TARGET)
    independent = shape.samples * math.prod(1 - one**2 for one in found.spectrum.neighbours)
    shape = shape._replace(samples=independent)
    if (
        scale == "auto"
        and radiometry.scale == "intensity"
        and _is_amplitude(speckle, shape, units.step[number])
    ):
        return measure_speckle(sample, number, "amplitude")
    return replace(speckle, is_plain=_is_plain(speckle, shape, found))


def _is_amplitude(as_intensity: Speckle, shape: _Shape, step: float) -> bool:
    """Radar products in whole counts hold amplitudes, as a rule, and those in floats intensities."""
    if shape.sigma > _WIDEST_AMPLITUDE:
        return False
    if not step:
        return shape.leaning > _LEANING + shape.error
    is_product = as_intensity.is_oversampled and as_intensity.looks > _MOST_LOOKS
    return is_product or shape.leaning > _LEANING - shape.error


def _is_plain(speckle: Speckle, shape: _Shape, found: Response) -> bool:
    """Either the noise leans as speckle does, or it is as strong against the mean in all ground.

    The second is needed in busy scenes, whose bright points cancel the leaning.
    """
    is_possible = found.has_floor and _FEWEST_LOOKS < speckle.looks < _MOST_LOOKS
    if not (is_possible and _BULK[0] < shape.bulk < _BULK[1]):
        return False
    if speckle.radiometry.scale == "db":  # where any added noise is even
        return shape.leans_as_speckle or (speckle.is_oversampled and shape.leaning > shape.error)
    # On even ground, shot noise leans just as the amplitude of many looks does.
    is_telling = speckle.radiometry.scale == "intensity" or speckle.looks < _SINGLE_LOOK
    errors = _SURE if shape.leans_as_speckle and is_telling else -1  # the benefit of the doubt
    return found.slope + errors * found.slope_error > _STEEPEST_SLOPE


def plain_speckle(sample: Sample, sensors: tuple[Sensor, ...]) -> tuple[Speckle, ...]:
    """Each channel's, if that is plainly what the image has; else nothing."""
    if not all(_may_be_speckle(sample, number, sensor.step) for number, sensor in enumerate(sensors)):
        return ()
    speckles = tuple(measure_speckle(sample, number) for number in range(sample.channels))
    return speckles if all(speckles) and 2 * sum(one.is_plain for one in speckles) >= len(speckles) else ()


def _may_be_speckle(sample: Sample, number: int, step: float) -> bool:
    """A quick look, that spares most images the full measure."""
    patches = _varied_patches(Channel.of(sample, number))
    if len(patches) < _FEWEST:
        return False
    origin = float(sample.units.origin[number])
    factor = float(sample.units.scale[number])
    if _likeliest_scale(patches, origin, factor) == "db":
        return not step and _shape_of(patches).skewness < 0
    values = patches + origin * factor
    if np.mean(values <= 0) > _MOST_ZEROS or np.median(values) < _FEWEST_COUNTS * step:
        return False
    means = values.mean(axis=1)
    is_bright = means >= max(quantiles(means, 1 - _BRIGHT)[0], np.finfo(float).tiny)
    contrasts = values[is_bright].std(axis=1) / means[is_bright]
    return bool(len(contrasts) and quantiles(contrasts, _CALMEST)[0] > _LEAST_CONTRAST)


def _varied_patches(channel: Channel) -> Doubles:
    """(patch, pixel)"""
    patches = cut_patches(channel, _SIDE, _PATCHES)
    values = patches.values.reshape(-1, _SIDE**2).astype(float)
    return values[np.ptp(values, axis=1) > 0]


def _shape_of(patches: Array, target: float | None = None) -> _Shape:
    """Of the noise in the calmer patches. Their rims choose, and their middles are measured.

    Those with a pixel more than `target` σ high are left out.
    """
    spreads = patches[:, ~_MIDDLE].std(axis=1, dtype=float)
    calm = patches[spreads <= quantiles(spreads, _CALM)[0]][:, _MIDDLE].astype(float)
    noise = calm - calm.mean(axis=1, keepdims=True)
    if target and (is_plain := noise.max(axis=1) <= target * noise.std()).any():
        noise = noise[is_plain]
    sigma = max(float(noise.std()), float(np.finfo(np.float32).tiny))
    noise = noise.ravel() / sigma
    lower, upper = quantiles(noise, 0.25, 0.75)
    return _Shape(sigma, float(np.mean(noise * noise * noise)), (upper - lower) / QUARTILES_APART, noise.size)


def _likeliest_scale(patches: Doubles, origin: float, factor: float) -> str:
    """Decibels or not. Speckle leans to the dark side in decibels, and else to the bright one."""
    values = patches / factor + origin
    if np.abs(np.median(values)) > _LARGEST_DECIBEL:
        return "intensity"
    if np.mean(values < 0) > _MOSTLY_NEGATIVE:
        return "db"
    return "db" if _shape_of(values * _DECIBEL).leans_as_speckle else "intensity"


@functools.cache
def _moments() -> Doubles:
    """(2, looks): the mean and variance of `logarithm` on an even ground of intensity 1."""
    from scipy.special import digamma, gammaincinv

    looks = _LOOKS[:, None]
    factors = gammaincinv(looks, (np.arange(200) + 0.5) / 200) / looks
    logs = np.log(np.hypot(factors, _FLOOR * np.exp(digamma(looks)) / looks))
    return np.array([logs.mean(axis=1), logs.var(axis=1)])


def _looks_for(variance: float) -> float:
    return math.exp(np.interp(-math.log(variance), -np.log(_moments()[1]), np.log(_LOOKS)))
