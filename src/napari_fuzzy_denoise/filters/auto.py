"""Denoising in one call: stripes, spikes and grain or speckle, each only where needed."""

from dataclasses import dataclass
from typing import Annotated, Any, Unpack

from ..engine.job import run
from ..engine.options import Common
from ..engine.parameters import Axis, Spec
from ..noise_model.estimate import NoiseEstimate
from ..noise_model.lines.find import ZONE_MARGIN
from .automatic import Automatic
from .grain.reduce import BlackLevel, Float32, Gain, Sigma, Strength
from .grain.speckle import Looks
from .registry import register
from .spikes.remove import Sensitivity

_Switch = Annotated[bool, Spec(advanced=True)]


@dataclass(frozen=True)
class Denoise(Automatic):
    sensitivity: float = 1.0
    strength: float = 1.0
    stack_axis: int | None = None
    sigma: float | None = None
    gain: float | None = None
    black_level: float | None = None
    float32: bool = False
    stripes: bool = True
    spikes: bool = True
    speckle: bool | None = None
    looks: float | None = None
    noise: NoiseEstimate | None = None

    map_names = ("spikes", "grain", "stripes", "speckle")
    zone_margin = ZONE_MARGIN
    grain = True
    only_where_needed = True


@register("Auto denoise", Denoise)
def denoise(
    image: Any,
    *,
    sensitivity: Sensitivity = 1.0,
    strength: Strength = 1.0,
    stack_axis: Axis | None = None,
    sigma: Sigma | None = None,
    gain: Gain | None = None,
    black_level: BlackLevel | None = None,
    float32: Float32 = False,
    stripes: _Switch = True,
    spikes: _Switch = True,
    speckle: _Switch | None = None,
    looks: Looks | None = None,
    noise: NoiseEstimate | None = None,
    **common: Unpack[Common],
) -> Any:
    """For any noisy image: finds what noise is present, and removes stripes, spikes, grain and speckle.

    It fits one model of the noise, and removes only what that shows to be noise. A step that is not needed is
    skipped, and channels that hold codes in place of intensities stay as they are. Reducing grain or speckle
    changes every pixel, and keeps local means. Membership is the largest of the steps'.

    Parameters
    ----------
    image : array
        Of any real dtype, with at least two axes.
    sensitivity : float
        Above 1 removes fainter spikes, at more risk to real detail; below 1 only the plainest.
    strength : float
        Multiplies the measured level of grain. Below 1 keeps more faint detail and more grain, above 1
        smooths more, and 0 removes spikes only.
    stack_axis : int, optional
        An axis of time points or slices, whose neighbouring frames help to tell spikes from objects and to
        reduce grain. By default each plane is filtered alone.
    sigma : float, optional
        The grain's standard deviation at the median intensity, in the image's units, if you know it.
    gain : float, optional
        The camera's counts per photon, if you know them; 0 for noise that does not grow with brightness.
    black_level : float, optional
        The camera's offset: its count without light. By default, the image's darkest level.
    float32 : bool
        Return float32 instead of the image's type. On dim data, rounding to whole counts brings back much
        of the grain.
    stripes : bool
        Whether to remove stripes and bad lines. Turn it off for gratings and drawn lines.
    spikes : bool
        Whether to remove hot pixels, impulses and other spikes.
    speckle : bool, optional
        Whether the noise is speckle, as in radar. Bright pixels are then targets and no spikes, and the mean
        intensity of amplitudes and decibels is kept. By default the image decides.
    looks : float, optional
        The speckle's equivalent number of looks, if you know it: 1 for a single look, and 4.4 for Sentinel-1
        GRD.
    noise : NoiseEstimate, optional
        From `estimate_noise` or `NoiseEstimate.load`, in place of the noise measured in this image. With one
        estimate, all images of an experiment are treated alike.
    {common}

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(100, (64, 64)).astype(np.uint16)
    >>> image[20, 30] = 4000
    >>> bool(abs(denoise(image) - 100.0).max() < 10)
    True
    """
    return run(
        Denoise(
            sensitivity,
            strength,
            stack_axis,
            sigma,
            gain,
            black_level,
            float32,
            stripes,
            spikes,
            speckle,
            looks,
            noise,
        ),
        image,
        **common,
    )
