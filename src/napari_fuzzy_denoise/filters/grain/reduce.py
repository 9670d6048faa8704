"""Automatic reduction of shot and Gaussian noise."""

from dataclasses import dataclass
from typing import Annotated, Any, Unpack

from ...engine.job import run
from ...engine.options import Common
from ...engine.parameters import Axis, Spec
from ...noise_model.estimate import NoiseEstimate
from ..automatic import Automatic
from ..registry import register

Strength = Annotated[float, Spec(0, 100, usual=(0, 3))]
Float32 = Annotated[bool, Spec(advanced=True)]
Sigma = Annotated[float, Spec(0, intensity=True, advanced=True)]
Gain = Annotated[float, Spec(intensity=True, advanced=True)]
BlackLevel = Annotated[float, Spec(intensity=True, absolute=True, advanced=True)]


@dataclass(frozen=True)
class ReduceGrain(Automatic):
    strength: float = 1.0
    sigma: float | None = None
    gain: float | None = None
    black_level: float | None = None
    float32: bool = False
    stack_axis: int | None = None
    noise: NoiseEstimate | None = None

    map_names = ("grain",)
    grain = True


@register("Reduce grain", ReduceGrain)
def reduce_grain(
    image: Any,
    *,
    strength: Strength = 1.0,
    stack_axis: Axis | None = None,
    sigma: Sigma | None = None,
    gain: Gain | None = None,
    black_level: BlackLevel | None = None,
    float32: Float32 = False,
    noise: NoiseEstimate | None = None,
    **common: Unpack[Common],
) -> Any:
    """For shot and Gaussian noise: measures the grain, then smooths it away while keeping mean intensities.

    It fits how the noise grows with intensity and how it is correlated along scan lines, evens it out,
    stacks similar patches, and shrinks each component of a stack by its degree of being signal. Channels
    that show the same detail are filtered together. Membership is the share of the local variation that
    was judged noise.

    Unlike the spike filters, this changes every pixel. It leaves hot pixels in place, which `denoise` removes
    first. For radar, use `reduce_speckle`. In dim, even regions of an integer image, the result alternates
    between the two nearest counts, since plain rounding would shift the mean.

    Parameters
    ----------
    image : array
        Of any real dtype, with at least two axes.
    strength : float
        Multiplies the measured noise level. Below 1 keeps more faint detail and more grain, above 1
        smooths more, and 0 changes nothing.
    stack_axis : int, optional
        An axis of time points or slices. Planes are then averaged as far as they are alike, place by place,
        and what happens in one frame stays in it. By default each plane is filtered alone.
    sigma : float, optional
        The grain's standard deviation at the median intensity, in the image's units, if you know it.
    gain : float, optional
        The camera's counts per photon, if you know them; 0 for noise that does not grow with brightness.
    black_level : float, optional
        The camera's offset: its count without light. By default, the image's darkest level.
    float32 : bool
        Return float32 instead of the image's type. On dim data, rounding to whole counts brings back much
        of the grain.
    noise : NoiseEstimate, optional
        From `estimate_noise` or `NoiseEstimate.load`, in place of the noise measured in this image. With one
        estimate, all images of an experiment are treated alike.
    {common}

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(100, (64, 64)).astype(np.uint16)
    >>> smooth = reduce_grain(image)
    >>> round(float(smooth.mean())), bool(smooth.std() < image.std() / 5)
    (100, True)
    """
    return run(ReduceGrain(strength, sigma, gain, black_level, float32, stack_axis, noise), image, **common)
