"""Noise that is added to samples. Float results are not clipped to the image's range."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Unpack

import numpy as np

from ..engine.image.units import added
from ..engine.parameters import Intensity, Spec
from ..kernels.jit import Array, Doubles
from .canvas import Canvas
from .registry import ModelCommon, Share, model

_SIGMA_SHARE = 10 / 255
_PHOTONS_AT_FULL_RANGE = 200
_READ_PHOTONS = 1.5  # the default read noise, as of an sCMOS camera
# Above this count the Poisson distribution is Gaussian, and NumPy's sampler soon refuses it.
_MANY_PHOTONS = 1e12

_BY_SIGMA = """

    Parameters
    ----------
    image : array
    sigma : float, optional
        The standard deviation, in the image's units. By default 10 for uint8, and otherwise the same
        share (3.9 %) of each channel's range.
    {amount}
    {common}
    """


def _by_sigma(
    name: str, label: str, summary: str, unit_draw: Callable[[np.random.Generator, int], Doubles]
) -> Callable[..., Any]:
    """Make the model that adds `unit_draw`, which has variance 1, times sigma."""

    def add(
        image: Any,
        sigma: Intensity | None = None,
        *,
        amount: Share = 1.0,
        whole_pixel: bool = False,
        **common: Unpack[ModelCommon],
    ) -> Any:
        canvas = Canvas(image, **common)
        sigmas = canvas.scaled(sigma, _SIGMA_SHARE)

        def draw(values: Array, channel: int) -> Array:
            return added(values, sigmas[channel] * unit_draw(canvas.rng, values.size))

        return canvas.scatter(amount, whole_pixel, draw)

    add.__name__ = add.__qualname__ = name
    add.__doc__ = summary + _BY_SIGMA
    return model(label, impulse=False)(add)


gaussian = _by_sigma(
    "gaussian",
    "Gaussian noise",
    "Add bell-shaped noise of one strength everywhere, as a camera's read-out does.",
    lambda rng, size: rng.standard_normal(size),
)
laplacian = _by_sigma(
    "laplacian",
    "Laplacian noise",
    "Add noise with a sharper peak and longer tails than Gaussian noise.",
    lambda rng, size: rng.laplace(0, math.sqrt(0.5), size),
)
uniform = _by_sigma(
    "uniform",
    "uniform noise",
    "Add noise spread evenly between two bounds, as coarse rounding does.",
    lambda rng, size: rng.uniform(-math.sqrt(3), math.sqrt(3), size),
)


@model("camera noise", impulse=False)
def camera(
    image: Any,
    gain: Annotated[float, Spec(0, above=True, intensity=True)] | None = None,
    *,
    read_noise: Intensity | None = None,
    offset: Annotated[float, Spec(intensity=True)] = 0.0,
    amount: Share = 1.0,
    whole_pixel: bool = False,
    **common: Unpack[ModelCommon],
) -> Any:
    """Add shot noise, which grows with brightness, and read noise, as in a low-light exposure.

    The image is the expected reading, so means are kept, and a sample's variance is
    ``gain * max(value - offset, 0) + read_noise**2``.

    Parameters
    ----------
    image : array
    gain : float, optional
        Image units for each photon; the larger, the noisier. By default each channel's range is 200 photons.
    read_noise : float, optional
        The standard deviation of the read-out, in the image's units. By default that of 1.5 photons.
    offset : float
        The reading without light.
    {amount}
    {common}
    """
    canvas = Canvas(image, **common)
    gains = canvas.scaled(gain, 1 / _PHOTONS_AT_FULL_RANGE)

    def draw(values: Array, channel: int) -> Array:
        step = gains[channel]
        expected = np.clip((values.astype(np.float64) - offset) / step, 0, np.finfo(float).max)
        capped = np.minimum(expected, _MANY_PHOTONS)
        excess = (canvas.rng.poisson(capped) - capped) * np.sqrt(np.maximum(expected / _MANY_PHOTONS, 1))
        read = canvas.rng.normal(0, _READ_PHOTONS * step if read_noise is None else read_noise, values.size)
        return added(values, step * excess + read)

    return canvas.scatter(amount, whole_pixel, draw)
