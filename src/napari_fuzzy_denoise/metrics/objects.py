"""Each labelled object's mean before and after a filter, beside what the noise lets it differ by."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.image.arrays import as_array, as_image, read_together
from ..engine.image.labels import declared_by
from ..engine.image.layout import find_layout
from ..engine.image.missing import find_valid, stored_nodata
from ..filters.estimate import GrainEstimate, NoiseEstimate, estimate_noise
from ..kernels.jit import Array, Doubles, Flags
from .measures import require_same_shape

_ALLOWED = 2.0  # standard errors. Even the truth lies further from the raw mean for 1 object in 20
_LEAST_CORRELATION = 0.02
_LEAST_VARIANCE = 0.05  # of that at the median intensity, where the curve is followed below the black level


@dataclass(frozen=True, eq=False)
class Measurements:
    """What `measure` found, with one row for each object and channel. ``vars()`` of it suits pandas.

    Attributes
    ----------
    label, channel : array of int
    pixels : array of int
        Those of the object that have data in that channel. Without any, its means are NaN.
    before, after : array
        Its mean in the image and in the result.
    error : array
        The standard error of `before`, from the noise model.
    differs : array of bool
        Whether `after` lies more than two standard errors from `before`.
    """

    label: Array
    channel: Array
    pixels: Array
    before: Doubles
    after: Doubles
    error: Doubles
    differs: Flags


def measure(
    labels: Any,
    before: Any,
    after: Any,
    *,
    channel_axis: int | None = None,
    nodata: float | None = None,
    noise: NoiseEstimate | None = None,
) -> Measurements:
    """Measure labelled objects in an image and in its result, and tell whose mean the filter has moved.

    Parameters
    ----------
    labels : array of int or bool
        0 is the background. Its shape is the image's without the channels, or that of one plane, which then
        holds for all planes.
    before, after : array
        The image and the result. They may be dask or zarr arrays, and are read a plane at a time.
    channel_axis, nodata
        As for the filters.
    noise : NoiseEstimate, optional
        By default, what `estimate_noise` finds in `before`.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> labels = np.zeros((64, 64), int)
    >>> labels[:10, :10], labels[30:40, 30:40] = 1, 2
    >>> found = measure(labels, image, image + 3 * (labels == 2))
    >>> found.error.round(1).tolist(), found.differs.tolist()
    ([0.5, 0.5], [False, True])
    """
    if noise is None:
        noise = estimate_noise(before, channel_axis=channel_axis, nodata=nodata)
    channel_axis, nodata, letters = declared_by(before, channel_axis, nodata)
    before, after, labels = as_image(before), as_image(after), as_array(labels)
    require_same_shape(before, after, "image", "result")
    layout = find_layout(tuple(before.shape), channel_axis, letters)
    axes = [axis for axis in range(len(layout.shape)) if axis != layout.channel_axis]
    shape = tuple(layout.shape[axis] for axis in axes)
    if labels.dtype.kind not in "bui" or labels.shape not in (shape, layout.plane_shape):
        raise ValueError(
            f"labels of shape {labels.shape} and dtype {labels.dtype} is not allowed: "
            f"use integers of shape {shape}."
        )
    if labels.shape == shape:
        labels = np.transpose(labels, [axes.index(axis) for axis in (*layout.stack_axes, *layout.plane_axes)])
    labels = np.broadcast_to(labels, (*layout.stack_shape, *layout.plane_shape))
    names = np.unique(labels[labels != 0])
    grains = noise.channels if len(noise.channels) == layout.channels else (noise,) * layout.channels
    sums = np.zeros((4, len(names) + 1, layout.channels))
    for position in np.ndindex(layout.stack_shape):
        if not labels[position].any():
            continue
        raw, smooth = read_together([layout.arrange(one)[position] for one in (before, after)])
        valid = find_valid(raw, stored_nodata(nodata, raw.dtype))
        raw, smooth = (np.ma.getdata(one).astype(float) for one in (raw, smooth))
        numbers = np.where(labels[position] != 0, np.searchsorted(names, labels[position]) + 1, 0)
        for c, grain in enumerate(grains):
            own = numbers * (np.isfinite(smooth[c]) & (True if valid is None else valid[c]))
            planes = [np.where(own > 0, one[c], 0) for one in (raw, smooth)]
            shared = _covariances(own, _noise_at(planes[1], grain, noise.speckle_scale), grain)
            for row, weights in enumerate((np.ones(own.shape), *planes, shared)):
                sums[row, :, c] += np.bincount(own.ravel(), weights.ravel(), len(names) + 1)
    pixels, raw, smooth, variance = sums[:, 1:].reshape(4, -1)
    counts = np.where(pixels > 0, pixels, np.nan)
    raw, smooth, error = raw / counts, smooth / counts, np.sqrt(np.maximum(variance, 0)) / counts
    label, channel = (
        np.repeat(names.astype(int), layout.channels),
        np.tile(range(layout.channels), len(names)),
    )
    return Measurements(
        label, channel, pixels.astype(int), raw, smooth, error, np.abs(smooth - raw) > _ALLOWED * error
    )


def _noise_at(values: Doubles, grain: GrainEstimate, scale: str | None) -> Array:
    if not grain.speckle:
        return np.sqrt(np.maximum(grain.gain * values + grain.offset, _LEAST_VARIANCE * grain.sigma**2))
    if scale == "db":
        return np.full(values.shape, grain.sigma)
    return np.abs(values) * np.sqrt(grain.speckle) / (2 if scale == "amplitude" else 1)


def _covariances(numbers: Array, sigmas: Array, grain: GrainEstimate) -> Array:
    """Of each pixel with all pixels of its own object."""
    table = np.array(grain.correlations or [[1.0]])
    reach, (height, width) = len(table), numbers.shape
    padded_numbers, padded_sigmas, total = (
        np.pad(numbers, reach),
        np.pad(sigmas, reach),
        np.zeros(sigmas.shape),
    )
    for down, right in np.argwhere(np.abs(table) > _LEAST_CORRELATION).tolist():
        for y, x in {(a * down + reach, b * right + reach) for a in (1, -1) for b in (1, -1)}:
            there = np.s_[y : y + height, x : x + width]
            total += table[down, right] * padded_sigmas[there] * (padded_numbers[there] == numbers)
    return total * sigmas
