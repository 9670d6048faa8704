"""Stripes in the bands that others explain. In what the prediction leaves, a line's offset stands alone."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...kernels.jit import Array, Floats
from ..numerics import MAD_TO_SIGMA, nan_median
from .steps import PARTS

_MEDIAN_ERROR = 1.25  # times a mean's
_STRIPED = 4.5  # standard errors. From 1 less on, a line's offset goes in part
_ALL_STRIPED = 2.0  # the typical line's square offset over chance, from which all lines are striped
_BROAD = 15  # lines


def offsets_in(left: Floats) -> tuple[Array, Array]:
    """From (band, line, position): the offsets as (band, line), and each band's σ about them."""
    medians = nan_median(left)
    sigmas = MAD_TO_SIGMA * nan_median(np.abs(left - medians[..., None])[:, ::PARTS].reshape(len(left), -1))
    counts = np.maximum(np.count_nonzero(~np.isnan(left), axis=2), 1)
    errors = _MEDIAN_ERROR * np.where(sigmas > 0, sigmas, np.inf)[:, None] / np.sqrt(counts)
    scene = _broad_part(medians)
    offsets, signs = medians - scene, np.nan_to_num(np.sign(left - scene[..., None]))
    sizes = np.abs(offsets) / errors
    runs_through = np.all([one.sum(axis=2) * offsets >= 0 for one in np.array_split(signs, PARTS, axis=2)], 0)
    alone = np.clip(np.nan_to_num(sizes) + 1 - _STRIPED, 0, 1) * runs_through
    alone *= (alone == 1).any(axis=1, keepdims=True)  # chance alone puts a few lines of a cube on the slope
    excess = np.fmax((MAD_TO_SIGMA * nan_median(sizes)[:, None]) ** 2, 1)
    offsets *= np.maximum(alone, (excess > _ALL_STRIPED) * (1 - 1 / excess))
    return np.nan_to_num(offsets), sigmas


def _broad_part(offsets: Array) -> Array:
    """Of (band, line), where it outweighs the sharp part: a material that lies in layers, or a gradient."""
    padded = np.pad(offsets, ((0,), (_BROAD // 2,)), "edge")
    broad = np.nan_to_num(nan_median(sliding_window_view(padded, _BROAD, axis=1)))
    sharp = np.minimum(np.abs(np.nan_to_num(offsets - broad)), np.abs(broad).max(axis=1, keepdims=True))
    return broad * (np.square(broad).sum(axis=1) > np.square(sharp).sum(axis=1))[:, None]
