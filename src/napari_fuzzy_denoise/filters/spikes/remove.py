"""Spike removal that needs no settings."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Unpack

from ...engine.contract import Sample
from ...engine.job import run
from ...engine.options import Common
from ...engine.parameters import Axis, Spec
from ...noise_model.diagnose import Diagnosis, with_grain
from ...noise_model.words import describe_cautions
from ..automatic import Automatic, Findings
from ..chain import widened_run
from ..registry import register
from .classes import ClassStep
from .steps import FRAME_REACH, ImpulseStep, SpotStep, Steering
from .tally import SpikeCount

Sensitivity = Annotated[float, Spec(0, 100, above=True, usual=(0.25, 4))]
Largest = Annotated[int, Spec(1, 11, advanced=True)]

_SIGNS = {"both": (1, -1), "bright": (1,), "dark": (-1,)}


@dataclass(frozen=True)
class RemoveSpikes(Automatic):
    sensitivity: float = 1.0
    polarity: str = "both"
    stack_axis: int | None = None
    largest: int | None = None

    removes_spikes = True

    @property
    def frame_axis(self) -> int | None:
        return self.stack_axis

    @property
    def shortest_run(self) -> int:
        return 1 if self.stack_axis is None else 2 * FRAME_REACH

    def most_frames_needed(self, wanted: range, count: int) -> range:
        return widened_run(wanted, 2 * FRAME_REACH, count)

    @property
    def largest_step_halos(self) -> int:
        return ImpulseStep.halo + SpotStep.halo + ClassStep.halo

    def fit(self, sample: Sample, diagnosis: Diagnosis) -> Findings:
        return self.fit_spikes(sample, diagnosis)[0]

    def fit_spikes(self, sample: Sample, diagnosis: Diagnosis) -> tuple[Findings, Sample]:
        """The findings, and the sample without its impulses."""
        return sample.remembered("spikes", lambda: self._fit_spikes(sample, diagnosis), self)

    def _fit_spikes(self, sample: Sample, diagnosis: Diagnosis) -> tuple[Findings, Sample]:
        steering = Steering(self.sensitivity, _SIGNS[self.polarity], self.largest)
        impulses, sample = ImpulseStep.fit(sample, diagnosis, steering)
        diagnosis = with_grain(diagnosis, sample)
        spots = SpotStep.fit(sample, diagnosis, steering)
        classes = ClassStep.fit(sample, diagnosis, steering)
        return Findings(diagnosis, (impulses, spots, classes)), sample

    def describe(self, settings: Findings) -> str:
        return " ".join([f"Found {SpikeCount.of(settings).words}.", *describe_cautions(settings.diagnosis)])


@register("Remove spikes", RemoveSpikes)
def remove_spikes(
    image: Any,
    *,
    sensitivity: Sensitivity = 1.0,
    polarity: Literal["both", "bright", "dark"] = "both",
    stack_axis: Axis | None = None,
    largest: Largest | None = None,
    **common: Unpack[Common],
) -> Any:
    """For hot and dead pixels, detector spots, cosmic rays and impulse noise, with no threshold to choose.

    It finds the kind and amount of the noise itself, uses other channels where they show the same detail, and
    removes only what is sharper than optics could make: puncta with a σ of 0.7 pixels or more, single photons
    and saturated regions stay. Membership is the probability that a sample is noise.

    Parameters
    ----------
    image : array
        Of any real dtype, with at least two axes.
    sensitivity : float
        Above 1 removes fainter spikes, at more risk to real detail; below 1 only the plainest.
    polarity : {"both", "bright", "dark"}
        Whether to remove spikes that are brighter than their surroundings, darker, or both.
    stack_axis : int, optional
        An axis of time points or slices. Up to two frames on either side then help to tell spikes from
        objects, which may move or blink. By default each plane is filtered alone.
    largest : int, optional
        The width and height of the largest spot that is removed, in pixels, at half its peak: 1 for single
        pixels only. By default spots up to 5 pixels wide go, and thin tracks of any length.
    {common}

    Examples
    --------
    >>> image = np.full((9, 9), 100, np.uint16)
    >>> image[4, 4:6] = 4000, 900
    >>> int(remove_spikes(image).max())
    100
    """
    return run(RemoveSpikes(sensitivity, polarity, stack_axis, largest), image, **common)
