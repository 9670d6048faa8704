"""Denoising in one call: spikes first, then grain, each only where it is needed."""

from dataclasses import dataclass
from typing import Any, Unpack

from ..diagnosis.diagnose import Diagnosis
from ..diagnosis.known import found_values
from ..diagnosis.words import describe_cautions, describe_grain
from ..engine.contract import Sample
from ..engine.job import run
from ..engine.options import Common
from ..engine.parameters import Axis
from ..kernels.jit import Array
from .automatic import Automatic, Findings
from .grain.reduce import BlackLevel, Float32, Gain, ReduceGrain, Sigma, Strength
from .grain.step import GrainStep
from .registry import register
from .spikes.remove import RemoveSpikes, Sensitivity
from .spikes.tally import SpikeCount


@dataclass(frozen=True)
class Denoise(Automatic):
    sensitivity: float = 1.0
    strength: float = 1.0
    stack_axis: int | None = None
    sigma: float | None = None
    gain: float | None = None
    black_level: float | None = None
    float32: bool = False

    removes_spikes = True
    map_names = ("spikes", "grain")

    @property
    def _spikes(self) -> RemoveSpikes:
        return RemoveSpikes(self.sensitivity, "both", self.stack_axis)

    @property
    def _grain(self) -> ReduceGrain:
        return ReduceGrain(
            self.strength, self.sigma, self.gain, self.black_level, self.float32, self.stack_axis
        )

    @property
    def gives_float32(self) -> bool:
        return self.float32

    @property
    def frame_axis(self) -> int | None:
        return self._spikes.frame_axis

    @property
    def shortest_run(self) -> int:
        return self._grain.shortest_run

    def most_frames_needed(self, wanted: range, count: int) -> range:
        return self._spikes.most_frames_needed(self._grain.most_frames_needed(wanted, count), count)

    @property
    def largest_step_halos(self) -> int:
        return self._spikes.largest_step_halos + self._grain.largest_step_halos

    def fit(self, sample: Sample, diagnosis: Diagnosis) -> Findings:
        spikes, sample = self._spikes.fit_spikes(sample, diagnosis)
        grain = self._grain.fit_grain(sample, spikes.diagnosis, fades=True)
        return Findings(grain.diagnosis, spikes.steps + grain.steps)

    def automatic(self, settings: Findings) -> dict[str, Array]:
        return found_values(settings.diagnosis)

    def describe(self, settings: Findings) -> str:
        step = next(step for step in settings.steps if isinstance(step, GrainStep))
        grain = describe_grain(settings.diagnosis) + self._outcome(step, settings.diagnosis)
        return " ".join(
            [f"Found {SpikeCount.of(settings).words}.", f"{grain}.", *describe_cautions(settings.diagnosis)]
        )

    def _outcome(self, step: GrainStep, diagnosis: Diagnosis) -> str:
        filtered, count = sum(len(one.family.channels) for one in step.treatments), len(diagnosis.grains)
        if not any(grain.curve for grain in diagnosis.grains):
            return ", so grain reduction is skipped"
        if not self.strength:
            return "; at strength 0, grain reduction is skipped"
        if not filtered:
            return ", too faint to matter, so grain reduction is skipped"
        if filtered < count:
            return f"; grain reduction is skipped in {count - filtered} of {count} channels"
        amount = min(one.amount for one in step.treatments)
        return f"; it is faint, so only {100 * amount:.0f} % of it is removed" if round(amount, 2) < 1 else ""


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
    **common: Unpack[Common],
) -> Any:
    """For any noisy image: finds what noise is present, removes spikes, then reduces grain.

    It is `remove_spikes` followed by `reduce_grain`, and skips a step that is not needed: there are no
    spikes, or the grain is too faint to see. Grain reduction changes every pixel, and does not cover radar
    speckle. Membership is the larger of the two steps'.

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
    {common}

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(100, (64, 64)).astype(np.uint16)
    >>> image[20, 30] = 4000
    >>> bool(abs(denoise(image) - 100.0).max() < 10)
    True
    """
    return run(Denoise(sensitivity, strength, stack_axis, sigma, gain, black_level, float32), image, **common)
