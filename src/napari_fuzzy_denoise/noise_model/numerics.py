"""Small numerical tools of the noise model."""

import math

import numpy as np

from ..engine.survey import GOLDEN
from ..kernels.jit import Array, Doubles, Flags, Integers

MAD_TO_SIGMA = 1.4826  # a Gaussian's σ over the median of its absolute values
SIGMAS_AT_85 = 1.44  # the 85th percentile of a Gaussian's absolute values


def degree(value: float, none: float, full: float) -> float:
    """0 at `none`, 1 at `full`, and even steps on a log scale between them. Both are positive."""
    share = math.log(max(value, 1e-300) / none) / math.log(full / none)
    return min(max(share, 0.0), 1.0)


def scattered(allowed: Flags, most: int) -> Integers:
    """Flat indices of at most `most` true elements, evenly spread but in step with no row or column."""
    indices = np.flatnonzero(allowed)
    if indices.size <= most:
        return indices
    steps = np.arange(most)
    return indices[((steps + steps * GOLDEN % 1) * (indices.size / most)).astype(np.int64)]


def quantiles(values: Array, *shares: float) -> Doubles:
    """Order statistics, chosen so that negating the values mirrors them exactly."""
    ordered = np.sort(values)
    places = np.round(np.array(shares) * (ordered.size - 1), 6)
    return (ordered[np.floor(places).astype(int)].astype(float) + ordered[np.ceil(places).astype(int)]) / 2


def quantile_among(values: Array, share: float) -> float:
    return float(quantiles(values, share)[0])


def median_among(values: Array) -> float:
    return quantile_among(values, 1 / 2)


def nan_quantiles(values: Array, *shares: float) -> list[Array]:
    """Along the last axis, leaving out NaN. They are mirrored exactly if the values are negated."""
    ordered, length = np.sort(values), values.shape[-1]
    if not np.isnan(ordered[..., -1]).any():
        places = [share * (length - 1) for share in shares]
        return [ordered[..., math.floor(at)] / 2 + ordered[..., math.ceil(at)] / 2 for at in places]
    last = np.maximum(length - 1 - np.isnan(ordered).sum(axis=-1, keepdims=True), 0)

    def taken(places: Array) -> Array:
        return np.take_along_axis(ordered, places.astype(np.intp), -1)[..., 0]

    return [taken(np.floor(share * last)) / 2 + taken(np.ceil(share * last)) / 2 for share in shares]


def nan_median(values: Array) -> Array:
    """The median along the last axis, leaving out NaN."""
    return nan_quantiles(values, 0.5)[0]


def robust_sigma(values: Array) -> float:
    """About 0, leaving out NaN. It is 0 if nothing is left."""
    return MAD_TO_SIGMA * float(np.nan_to_num(nan_median(np.abs(values).ravel()))) if values.size else 0.0
