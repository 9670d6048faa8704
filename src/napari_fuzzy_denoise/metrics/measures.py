"""Measures of an image, of a result against a clean reference, and of a membership map against the truth."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..engine.image.in_memory import PlanesInMemory
from ..engine.image.labels import declared_by
from ..engine.parameters import Parameter, Spec
from ..kernels.jit import Array, Doubles, Flags

_SSIM_WINDOW = 7
_DATA_RANGE = Parameter("data_range", float, None, True, (), Spec(0, above=True))
_THRESHOLD = Parameter("threshold", float, 0.5, False, (), Spec(0, 1))


class ConstantReferenceError(ValueError):
    """PSNR and SSIM need a range, and a constant reference gives none."""


class Detection(NamedTuple):
    precision: float  # the share of flagged samples that were hit; NaN if none is flagged
    recall: float  # the share of hit samples that were flagged; NaN if none was hit


def sharpness(image: Any, channel_axis: int | None = None, *, nodata: float | None = None) -> float:
    """The mean squared difference between horizontal neighbours, over all channels and planes.

    Blur lowers it and noise raises it, so a good result is close to the clean image's value.

    Examples
    --------
    >>> sharpness([[0, 2, 0]])
    4.0
    """
    channel_axis = declared_by(image, channel_axis).channel_axis
    planes = PlanesInMemory(image, channel_axis, nodata)
    planes.refuse_unnamed_channels()
    return _mean_square(
        (values[..., 1:], values[..., :-1], valid[..., 1:] & valid[..., :-1]) for values, valid in planes
    )


def mse(reference: Any, image: Any, *, nodata: float | None = None) -> float:
    """The mean squared error of `image`, in its units squared."""
    return _mean_square(_pairs(reference, image, None, nodata))


def psnr(
    reference: Any, image: Any, *, data_range: float | None = None, nodata: float | None = None
) -> float:
    """The peak signal-to-noise ratio of `image` in dB; infinite if it equals the reference.

    `data_range` is the peak: by default 255 for a uint8 reference, otherwise its maximum minus its minimum.
    """
    error = mse(reference, image, nodata=nodata)
    peak = _peak(reference, data_range, nodata)
    return math.inf if error == 0 else 20 * math.log10(peak) - 10 * math.log10(error)


def ssim(
    reference: Any,
    image: Any,
    *,
    channel_axis: int | None = None,
    data_range: float | None = None,
    nodata: float | None = None,
) -> float:
    """scikit-image's structural similarity, averaged over every 7 x 7 window that has no missing sample.

    Windows lie within one plane and channel. `data_range` is as for `psnr`.
    """
    from scipy.ndimage import minimum_filter
    from skimage.metrics import structural_similarity

    channel_axis = declared_by(reference, channel_axis).channel_axis
    pairs = _pairs(reference, image, channel_axis, nodata)
    PlanesInMemory(reference, channel_axis).refuse_unnamed_channels()
    peak, total, count = _peak(reference, data_range, nodata), 0.0, 0
    for pair in pairs:
        for first, second, valid in zip(*pair, strict=True):
            whole = minimum_filter(valid, _SSIM_WINDOW, mode="constant")
            if whole.any():
                filled = (np.where(valid, one.astype(np.float64), 0) / peak for one in (first, second))
                _, local = structural_similarity(*filled, win_size=_SSIM_WINDOW, data_range=1, full=True)
                total, count = total + float(local[whole].sum()), count + int(whole.sum())
    return _share(total, count)


def changed_share(
    before: Any, after: Any, *, channel_axis: int | None = None, nodata: float | None = None
) -> float:
    """The share of pixels, from 0 to 1, in which any channel differs."""
    channel_axis = declared_by(before, channel_axis).channel_axis
    changed = count = 0
    for first, second, valid in _pairs(before, after, channel_axis, nodata):
        changed += int(((first != second) & valid).any(axis=0).sum())
        count += int(valid.any(axis=0).sum())
    return _share(changed, count)


def precision_recall(true_mask: Any, membership: Any, *, threshold: float = 0.5) -> Detection:
    """How well the samples with a membership above `threshold` match the non-zero ones of `true_mask`."""
    threshold = _THRESHOLD.checked(threshold)
    hit, flagged = np.asarray(true_mask), np.asarray(membership) > threshold
    require_same_shape(hit, flagged, "true mask", "membership map")
    hit = (hit > 0) | (hit < 0)  # NaN is not a hit
    found = int((hit & flagged).sum())
    return Detection(_share(found, int(flagged.sum())), _share(found, int(hit.sum())))


def _share(part: float, whole: int) -> float:
    return part / whole if whole else math.nan


def require_same_shape(first: Any, second: Any, first_name: str, second_name: str) -> None:
    if tuple(first.shape) != tuple(second.shape):
        raise ValueError(
            f"The {first_name} has shape {first.shape} and the {second_name} {second.shape}: they must match."
        )


def _pairs(
    reference: Any, image: Any, channel_axis: int | None, nodata: float | None
) -> Iterator[tuple[Array, Array, Flags]]:
    """Each plane of both images, and where both are valid."""
    if reference is None:
        raise ValueError("This measure needs a clean reference image, and none was given.")
    first = PlanesInMemory(reference, None, nodata)
    second = PlanesInMemory(image, None, nodata)
    require_same_shape(first.array, second.array, "reference", "image")
    if channel_axis is not None:
        first = PlanesInMemory(reference, channel_axis, nodata)
        second = PlanesInMemory(image, channel_axis, nodata)
    return ((one, other, known & valid) for (one, known), (other, valid) in zip(first, second, strict=True))


def _mean_square(pairs: Iterator[tuple[Array, Array, Flags]]) -> float:
    from skimage.metrics import mean_squared_error

    total, count = 0.0, 0
    for first, second, valid in pairs:
        if size := int(valid.sum()):
            with np.errstate(over="ignore"):
                distances = _distances(first[valid], second[valid])
                total += size * float(mean_squared_error(distances, np.zeros(size)))
            count += size
    return _share(total, count)


def _distances(first: Array, second: Array) -> Doubles:
    """Subtract before converting where float64 would round 64-bit integers."""
    if np.result_type(first, second).kind == "f":
        return np.subtract(first, second, dtype=np.float64)
    larger, smaller = np.maximum(first, second), np.minimum(first, second)
    return (larger.astype(np.uint64) - smaller.astype(np.uint64)).astype(np.float64)


def _peak(reference: Any, data_range: float | None, nodata: float | None) -> float:
    if data_range is not None:
        return _DATA_RANGE.checked(data_range)
    planes = PlanesInMemory(reference, None, nodata)
    if planes.array.dtype == np.uint8:
        return 255.0
    (ends,) = planes.extremes()
    if ends is None:
        return math.nan
    if ends[0] == ends[1]:
        raise ConstantReferenceError("The reference is constant, so it has no range: give data_range.")
    return float(ends[1].item() - ends[0].item())
