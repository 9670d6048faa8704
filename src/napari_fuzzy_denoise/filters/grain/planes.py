"""The plane kernels, for arrays with any leading axes."""

from collections.abc import Callable

import numpy as np

from ...kernels.grain.planes import convolve_plane
from ...kernels.jit import Floats


def convolved(planes: Floats, taps: Floats) -> Floats:
    """Planes are convolved as one tall picture, so the border that `taps` overhang means nothing."""
    return convolve_plane(np.ascontiguousarray(planes).reshape(-1, planes.shape[-1]), taps).reshape(
        planes.shape
    )


def each_plane(kernel: Callable[[Floats], Floats], planes: Floats) -> Floats:
    results = [kernel(plane) for plane in np.ascontiguousarray(planes).reshape(-1, *planes.shape[-2:])]
    joined = results[0] if len(results) == 1 else np.stack(results)
    return joined.reshape(*planes.shape[:-2], *results[0].shape)
