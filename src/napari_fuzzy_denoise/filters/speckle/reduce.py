"""Automatic reduction of radar speckle."""

from dataclasses import dataclass
from typing import Any, Literal, Unpack

from ...engine.contract import Sample
from ...engine.job import run
from ...engine.options import Common
from ...engine.parameters import Axis
from ...noise_model.diagnose import Diagnosis
from ...noise_model.speckle import Speckle, measure_speckle
from ...noise_model.words import describe_cautions
from ..automatic import Automatic, Findings
from ..grain.reduce import Float32, ReduceGrain, Strength
from ..registry import register
from .step import LARGEST_SPECKLE_HALO, SpeckleStep, describe_speckle


@dataclass(frozen=True)
class ReduceSpeckle(Automatic):
    scale: str = "auto"
    strength: float = 1.0
    stack_axis: int | None = None
    float32: bool = False

    map_names = ("speckle",)

    @property
    def gives_float32(self) -> bool:
        return self.float32

    @property
    def frame_axis(self) -> int | None:
        return self.stack_axis

    @property
    def shortest_run(self) -> int:
        return ReduceGrain(stack_axis=self.stack_axis).shortest_run

    def most_frames_needed(self, wanted: range, count: int) -> range:
        return ReduceGrain(stack_axis=self.stack_axis).most_frames_needed(wanted, count)

    @property
    def largest_step_halos(self) -> int:
        return LARGEST_SPECKLE_HALO

    def fit(self, sample: Sample, diagnosis: Diagnosis) -> Findings:
        def measured() -> tuple[Speckle, ...]:
            return tuple(measure_speckle(sample, number, self.scale) for number in range(sample.channels))

        speckles = sample.remembered("speckle", measured, self.scale)
        return Findings(diagnosis, (SpeckleStep.fit(sample, speckles, self.strength),))

    def describe(self, settings: Findings) -> str:
        found = [describe_speckle(step.speckles) for step in settings.steps if isinstance(step, SpeckleStep)]
        return " ".join([*found, *describe_cautions(settings.diagnosis)])


@register("Reduce speckle", ReduceSpeckle)
def reduce_speckle(
    image: Any,
    *,
    scale: Literal["auto", "intensity", "amplitude", "db"] = "auto",
    strength: Strength = 1.0,
    stack_axis: Axis | None = None,
    float32: Float32 = False,
    **common: Unpack[Common],
) -> Any:
    """For radar speckle, and other noise that multiplies: finds the looks, and keeps the mean intensity.

    It measures the speckle's strength and correlation, reduces it as grain in the logarithm, and puts back
    point targets and the local mean of the intensity. The result is on the input's scale. Membership is the
    share of the local variation that was judged speckle, and 0 on point targets, which stay as they are.

    Parameters
    ----------
    image : array
        Of any real dtype, with at least two axes.
    scale : {"auto", "intensity", "amplitude", "db"}
        What the values are: intensity (power), its square root, or decibels. By default it is told from their
        signs and from the way the speckle leans.
    strength : float
        Multiplies the measured level of speckle. Below 1 keeps more faint detail and more speckle, above 1
        smooths more, and 0 changes nothing.
    stack_axis : int, optional
        An axis of registered dates. Nearby dates then help wherever they show the same ground.
    float32 : bool
        Return float32 instead of the image's type.
    {common}

    Examples
    --------
    >>> image = 100 * np.random.default_rng(0).gamma(4, 1 / 4, (128, 128))
    >>> smooth = reduce_speckle(image)
    >>> round(float(smooth.mean() / image.mean()), 2), bool(smooth.std() < image.std() / 5)
    (1.0, True)
    """
    return run(ReduceSpeckle(scale, strength, stack_axis, float32), image, **common)
