"""A filter's error, estimated from the noisy image alone."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from ..engine.image.in_memory import PlanesInMemory, as_planes
from ..engine.image.labels import declared_by
from ..filters.remove_spikes import remove_spikes
from ..kernels.jit import Array, Doubles, Flags
from .measures import require_same_shape
from .spectrum import GrainSpectrum, PatchGrid, standardized

# Of the grain's σ. Less would miss the jumps of filters that switch; more would raise their noise estimates.
_NUDGE = 0.3
_BRIGHTNESS_BLUR = 2.0  # pixels: enough to average the grain, and little enough to follow puncta


class ErrorProbe:
    """Stein's unbiased risk estimate for one image, by the Monte Carlo method.

    A filter's error is its distance from the noisy image, minus the noise, plus twice the part of the noise
    that it lets through. That part shows in how the result follows when `nudged` is filtered instead.
    """

    def __init__(self, image: Any, channel_axis: int | None = None, nodata: float | None = None) -> None:
        channel_axis, nodata, _ = declared_by(image, channel_axis, nodata)
        planes = PlanesInMemory(image, channel_axis, nodata)
        planes.refuse_unnamed_channels()
        self._channel_axis, self._image = channel_axis, planes.array
        # Stein's rule holds for grain. At a spike, what the neighbours suggest stands in for the truth.
        calm = remove_spikes(image, channel_axis=channel_axis, nodata=nodata)
        self._target = as_planes(np.asarray(calm), channel_axis)
        self._probe, self._counted = np.zeros(self._target.shape), np.zeros(self._target.shape, bool)
        self._noise, rng = 0.0, np.random.default_rng(0)
        for position, (values, valid) in zip(planes.positions(), planes, strict=True):
            for channel, plane in enumerate(values):
                self._measure((*position, channel), plane, valid[channel], rng)
        self.nudged = self._nudge(image, planes.nodata, rng)

    def _measure(self, index: tuple[int, ...], plane: Array, valid: Flags, rng: np.random.Generator) -> None:
        if (patches := PatchGrid.within(valid)) is None:
            return
        (calm,), scale = standardized(valid, self._target[index])
        grain = GrainSpectrum.measure(patches.power(calm), patches.means(calm))
        brightness = ndimage.gaussian_filter(calm, _BRIGHTNESS_BLUR)
        is_flat = ndimage.maximum_filter(calm, 3) == ndimage.minimum_filter(calm, 3)  # padding or saturation
        grainy = valid & (plane == self._target[index]) & ~is_flat
        self._probe[index] = np.where(grainy, scale * grain.imitate(brightness, rng), 0)
        self._noise += scale**2 * float(grain.variance(brightness)[grainy].sum())
        self._counted[index] = valid

    def _nudge(self, image: Any, nodata: Any, rng: np.random.Generator) -> Array:
        nudged = np.ma.copy(image) if np.ma.isMaskedArray(image) else self._image.copy()
        values = as_planes(np.ma.getdata(nudged), self._channel_axis)
        moves = self._probe != 0
        moved = values[moves] + _NUDGE * self._probe[moves]
        if values.dtype.kind != "f":  # rounding by chance keeps small steps true on average
            limits = np.iinfo(values.dtype)
            moved = np.floor(moved + rng.random(moved.shape))
            moved = moved.clip(limits.min, np.nextafter(limits.max + 1.0, 0))
        moved = moved.astype(values.dtype)
        values[moves] = moved if nodata is None else np.where(moved == nodata, values[moves], moved)
        return image.copy(data=nudged) if hasattr(image, "dims") else nudged

    def error(self, result: Any, nudged_result: Any) -> float:
        """The mean squared error, given one filter's results for the image and for `nudged`."""
        if not self._counted.any():
            return math.nan
        first, second = self._samples(result), self._samples(nudged_result)
        distance = np.square(first - self._target[self._counted]).sum()
        passed = (self._probe[self._counted] * (second - first)).sum() / _NUDGE
        return float(distance - self._noise + 2 * passed) / first.size

    def _samples(self, result: Any) -> Doubles:
        result = np.asarray(result)
        require_same_shape(self._image, result, "image", "filter's result")
        return as_planes(result, self._channel_axis)[self._counted].astype(float)


def estimate_mse(
    image: Any,
    denoiser: Callable[[Any], Any],
    *,
    channel_axis: int | None = None,
    nodata: float | None = None,
) -> float:
    """Estimate the mean squared error of ``denoiser(image)`` without a clean image. It is called twice.

    The grain may depend on brightness and be correlated between neighbours. Differences between filters are
    more reliable than the value itself, which can even fall below 0 if fine texture is taken for grain. It is
    NaN for an image that is too small to measure, under about 28 x 28 valid pixels.

    Examples
    --------
    >>> from scipy.ndimage import uniform_filter
    >>> noisy = np.random.default_rng(0).normal(100, 6, (256, 256))
    >>> round(estimate_mse(noisy, lambda image: uniform_filter(image, 3)))  # truly 36 / 9
    4
    """
    probe = ErrorProbe(image, channel_axis, nodata)
    return probe.error(denoiser(image), denoiser(probe.nudged))
