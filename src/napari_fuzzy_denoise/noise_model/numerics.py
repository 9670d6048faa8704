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
