"""What the automatic filters find in an image, as numbers."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from ..engine.job import Job
from ..noise_model.diagnose import Diagnosis
from .auto import Denoise
from .automatic import Findings
from .cube.report import band_spikes, band_stripes
from .cube.steps import BandLines, BandSpikes
from .speckle.step import SpeckleStep
from .spikes.tally import SpikeCount
from .stripes.report import StripeEstimate, bad_line_count, stripe_estimates
from .stripes.step import StripeStep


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
    unevenness : tuple of float
        The least and greatest local σ, over what the intensity would give: (1, 1) for even noise.
    step : float
        Between stored values: 1 for whole counts, more for scaled ones, and 0 if there is none.
    limits : tuple of float
        The least and greatest value, or those at which the image is clipped.
    padding : tuple of float
        Values that fill constant areas, which are left out.
    """

    sigma: float
    gain: float
    offset: float
    correlation: float
    column_correlation: float
    _: KW_ONLY
    unevenness: tuple[float, float] = (1.0, 1.0)
    step: float = 0.0
    limits: tuple[float, float] = (-math.inf, math.inf)
    padding: tuple[float, ...] = ()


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
        The grain of each channel, or of the four colour sites of a raw mosaic.
    is_mosaic : bool
        Whether it is a raw colour mosaic.
    stripes : tuple of StripeEstimate
        For each channel and direction that has stripes, the strongest first.
    bad_lines : int
        The number of dead, stuck and hot lines, in all channels together.
    looks : float or None
        Of the speckle, in the median channel; None if the noise is not speckle.
    speckle_scale : {"intensity", "amplitude", "db"} or None
        What the values of a speckled image seem to be.
    """

    impulse_kind: str
    impulse_amount: float
    channels: tuple[GrainEstimate, ...] = field(repr=False)
    is_mosaic: bool = field(default=False, kw_only=True)
    stripes: tuple[StripeEstimate, ...] = field(default=(), kw_only=True)
    bad_lines: int = field(default=0, kw_only=True)
    looks: float | None = field(default=None, kw_only=True)
    speckle_scale: str | None = field(default=None, kw_only=True)


def estimate_noise(
    image: Any, *, channel_axis: int | None = None, nodata: float | None = None, has_alpha: bool = False
) -> NoiseEstimate:
    """Measure an image's stripes, speckle and spikes, and the grain that remains, as `denoise` does.

    It looks at one plane, which for a stack is the middle one; index the stack for another.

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
    job = Job(Denoise(), image, channel_axis=channel_axis, nodata=nodata, has_alpha=has_alpha)
    if 0 in job.image.shape:
        raise ValueError(f"An image of shape {tuple(job.image.shape)} has no samples to estimate noise from.")
    plan = job.plan(tuple(length // 2 for length in job.layout.stack_shape))
    diagnosis, spikes = plan.settings.diagnosis, SpikeCount.of(plan.settings)
    for step in plan.settings.steps:
        spikes = band_spikes(step) if isinstance(step, BandSpikes) else spikes
    channels = tuple(_in_image_units(diagnosis, number) for number in range(len(diagnosis.grains)))
    typical = sorted(channels, key=lambda channel: channel.sigma)[len(channels) // 2]
    return NoiseEstimate(
        **vars(typical),
        impulse_kind=spikes.kind,
        impulse_amount=spikes.amount,
        channels=channels,
        is_mosaic=diagnosis.is_mosaic,
        **_stripes_and_speckle(plan.settings),
    )


def _stripes_and_speckle(findings: Findings) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for step in findings.steps:
        if isinstance(step, StripeStep):
            found.update(
                stripes=stripe_estimates(step, findings.diagnosis.units), bad_lines=bad_line_count(step)
            )
        elif isinstance(step, BandLines):
            found["stripes"], found["bad_lines"] = band_stripes(step, findings.diagnosis.units)
        elif isinstance(step, SpeckleStep):
            typical = sorted(step.speckles, key=lambda one: one.looks)[len(step.speckles) // 2]
            found.update(looks=typical.looks, speckle_scale=typical.radiometry.scale)
    return found


def _in_image_units(diagnosis: Diagnosis, number: int) -> GrainEstimate:
    grain, sensor = diagnosis.grains[number], diagnosis.sensors[number]
    origin = float(diagnosis.units.origin[number])
    scale = float(diagnosis.units.scale[number])
    gain, (least, most) = grain.curve.gain / scale, grain.unevenness
    return GrainEstimate(
        grain.sigma / scale,
        gain,
        grain.curve.floor / scale / scale - gain * (grain.curve.base / scale + origin),
        *grain.spectrum.neighbours,
        unevenness=(math.sqrt(least), math.sqrt(most)),
        step=sensor.step / scale,
        limits=(sensor.least / scale + origin, sensor.most / scale + origin),
        padding=tuple(
            value / scale + origin for value in diagnosis.padding[0 if diagnosis.is_mosaic else number]
        ),
    )
