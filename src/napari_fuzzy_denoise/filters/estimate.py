"""What the automatic filters find in an image, as numbers."""

from dataclasses import dataclass, field
from typing import Any

from ..engine.job import Job
from .auto import Denoise


@dataclass(frozen=True)
class GrainEstimate:
    """The grain of one channel, in the image's units. Its variance is ``gain * intensity + offset``.

    Attributes
    ----------
    sigma : float
        The standard deviation at the median intensity; 0 if no grain can be measured.
    gain : float
        For shot noise, the counts per photon. It is 0 where the noise does not depend on intensity, and
        negative where the noise falls with it, as in an inverted image.
    offset : float
        The variance at intensity 0. For a camera: read noise squared, minus `gain` times the black level.
    correlation : float
        Of the noise in neighbouring pixels of a row, which is usually the scan line.
    column_correlation : float
        The same down a column.
    """

    sigma: float
    gain: float
    offset: float
    correlation: float
    column_correlation: float


@dataclass(frozen=True)
class NoiseEstimate(GrainEstimate):
    """The noise of an image. The fields of `GrainEstimate` are those of the channel with the median `sigma`.

    Attributes
    ----------
    impulse_kind : {"none", "spots", "salt and pepper", "random-valued"}
        The commonest kind of spike.
    impulse_amount : float
        The share of samples that are spikes, from 0 to 1.
    channels : tuple of GrainEstimate
        The grain of each channel.
    """

    impulse_kind: str
    impulse_amount: float
    channels: tuple[GrainEstimate, ...] = field(repr=False)


def estimate_noise(
    image: Any, *, channel_axis: int | None = None, nodata: float | None = None, has_alpha: bool = False
) -> NoiseEstimate:
    """Measure an image's spikes, and the grain that remains without them, as `denoise` does.

    It reads a bounded sample of one plane, which for a stack is the middle one; index the stack for another.

    Parameters
    ----------
    image : array
        Of any real dtype, with at least two axes.
    channel_axis : int, optional
        The axis that holds channels or bands. The last two other axes are the plane.
    nodata : float, optional
        A value that marks missing samples. Like NaN, infinities and masked samples, they are left out.
    has_alpha : bool
        The last channel is opacity, and is left out.

    Returns
    -------
    NoiseEstimate

    Examples
    --------
    >>> import numpy as np
    >>> found = estimate_noise(np.random.default_rng(0).normal(100, 5, (256, 256)))
    >>> found.impulse_kind, round(found.sigma)
    ('none', 5)
    """
    job = Job(Denoise(strength=0), image, channel_axis=channel_axis, nodata=nodata, has_alpha=has_alpha)
    if 0 in job.image.shape:
        raise ValueError(f"An image of shape {tuple(job.image.shape)} has no samples to estimate noise from.")
    plan = job.plan(tuple(length // 2 for length in job.layout.stack_shape))
    channels = []
    origins, scales = plan.units.origin.astype(float).tolist(), plan.units.scale.tolist()
    for model, origin, scale in zip(plan.settings.grain.models, origins, scales, strict=True):
        gain, darkest = model.gain / scale, model.base / scale + origin
        offset = model.floor / scale / scale - gain * darkest
        channels.append(GrainEstimate(model.sigma / scale, gain, offset, *model.correlation))
    typical = sorted(channels, key=lambda channel: channel.sigma)[len(channels) // 2]
    spikes = plan.settings.spikes
    return NoiseEstimate(
        **vars(typical), impulse_kind=spikes.kind, impulse_amount=spikes.amount, channels=tuple(channels)
    )
