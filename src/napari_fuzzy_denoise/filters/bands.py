"""Which bands of an image tell the most about each other."""

import numpy as np

from ..engine.contract import Sample
from ..kernels.jit import Integers

_PROBES = 4096


def best_correlated(sample: Sample, count: int) -> Integers:
    """For each band, the `count` others that correlate best with it, either way round, as (band, count).

    Values are replaced by their ranks, so that impulses do not decide.
    """
    patches, bands, height, width = sample.values.shape
    size = patches * height * width
    patch, y, x = np.unravel_index(np.arange(0, size, size // _PROBES | 1), (patches, height, width))
    scores = np.zeros((bands, len(patch)))
    for band, values in enumerate(sample.values[patch, :, y, x].T):
        known = (
            np.arange(len(values))
            if sample.valid is None
            else np.flatnonzero(sample.valid[patch, band, y, x])
        )
        order = known[np.argsort(values[known])]
        _, firsts, counts = np.unique(values[order], return_index=True, return_counts=True)
        # Twice the mean rank of equal values, centred: whole numbers, so the sums below are exact.
        scores[band, order] = np.repeat(2 * firsts + counts - len(order), counts)
    products = scores @ scores.T
    lengths = np.sqrt(np.maximum(products.diagonal(), 1))
    correlation = np.abs(products) / lengths / lengths[:, None]
    np.fill_diagonal(correlation, -1)
    return np.ascontiguousarray(np.argsort(-correlation, axis=1, kind="stable")[:, :count])
