"""Denoising in one call: stripes, then speckle or else spikes and grain, each only where needed."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Unpack

from ..engine.contract import Sample
from ..engine.job import run
from ..engine.options import Common
from ..engine.parameters import Axis, Spec
from ..kernels.jit import Array
from ..noise_model.diagnose import Diagnosis, diagnose, with_grain
from ..noise_model.known import found_values
from ..noise_model.speckle import Speckle, plain_speckle
from ..noise_model.words import describe_cautions, describe_grain
from .automatic import Automatic, Findings
from .cube.fit import fit_cube
from .cube.report import describe_cube
from .cube.steps import BandGrain
from .grain.reduce import BlackLevel, Float32, Gain, ReduceGrain, Sigma, Strength
from .grain.step import GrainStep, visibility
from .registry import register
from .speckle.step import LARGEST_SPECKLE_HALO, SpeckleStep, describe_speckle
from .spikes.remove import RemoveSpikes, Sensitivity
from .spikes.tally import SpikeCount
from .stripes.mending import MEND_REACH
from .stripes.report import stripe_sentences
from .stripes.step import ZONE_MARGIN, StripeStep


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

    removes_spikes = True
    map_names = ("spikes", "grain", "stripes", "speckle")
    zone_margin = ZONE_MARGIN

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
        return MEND_REACH + max(
            self._spikes.largest_step_halos + self._grain.largest_step_halos, LARGEST_SPECKLE_HALO
        )

    def estimate(self, sample: Sample) -> Findings:
        if cube := self._as_cube(sample):
            return cube
        stripes, diagnosis, sample = sample.remembered(
            "stripes", partial(self._destriped, sample), self.stripes
        )
        findings = self.fit(sample, diagnosis)
        return replace(findings, steps=(stripes, *findings.steps))

    def _as_cube(self, sample: Sample) -> Findings | None:
        """A stack's one estimate could not follow each frame's lines, and stated noise is not the cube's."""
        if sample.others or self._grain.known:
            return None
        cube = sample.remembered("cube", partial(fit_cube, sample, self.stripes), self.stripes)
        if cube is None:
            return None
        amount = max(visibility(grain, self.strength) for grain in cube.diagnosis.grains)
        spikes = replace(cube.spikes, sensitivity=self.sensitivity)
        return Findings(
            cube.diagnosis, (cube.lines, spikes, replace(cube.grain, strength=self.strength, amount=amount))
        )

    def _destriped(self, sample: Sample) -> tuple[StripeStep, Diagnosis, Sample]:
        """Stripes go first, since they would pass for grain that is correlated along the lines."""
        stripes = StripeStep.fit_lasting(sample) if self.stripes else StripeStep()
        diagnosis, seen = diagnose(stripes.cleaned(sample))
        if stripes and diagnosis.is_mosaic:
            return StripeStep(spared="mosaic"), *diagnose(sample)
        return stripes, diagnosis, seen

    def fit(self, sample: Sample, diagnosis: Diagnosis) -> Findings:
        speckles: tuple[Speckle, ...] = sample.remembered(
            "speckle", partial(plain_speckle, sample, diagnosis.sensors)
        )
        if speckles and not self._grain.known:  # its bright pixels are targets, not spikes
            return Findings(
                with_grain(diagnosis, sample), (SpeckleStep.fit(sample, speckles, self.strength),)
            )
        spikes, sample = self._spikes.fit_spikes(sample, diagnosis)
        grain = self._grain.fit_grain(sample, spikes.diagnosis, fades=True)
        return Findings(grain.diagnosis, spikes.steps + grain.steps)

    def automatic(self, settings: Findings) -> dict[str, Array]:
        return found_values(settings.diagnosis)

    def describe(self, settings: Findings) -> str:
        diagnosis, sentences = settings.diagnosis, []
        for step in settings.steps:
            if isinstance(step, StripeStep):
                sentences += stripe_sentences(step, diagnosis.units)
            elif isinstance(step, SpeckleStep):
                sentences.append(describe_speckle(step.speckles))
            elif isinstance(step, BandGrain):
                sentences += describe_cube(settings)
            elif isinstance(step, GrainStep):
                grain = describe_grain(diagnosis) + self._outcome(step, diagnosis)
                sentences += [f"Found {SpikeCount.of(settings).words}.", f"{grain}."]
        return " ".join([*sentences, *describe_cautions(diagnosis)])

    def _outcome(self, step: GrainStep, diagnosis: Diagnosis) -> str:
        filtered = sum(len(one.family.channels) for one in step.treatments)
        count = len(diagnosis.grains)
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
    stripes: Annotated[bool, Spec(advanced=True)] = True,
    **common: Unpack[Common],
) -> Any:
    """For any noisy image: finds what noise is present, and removes stripes, spikes, grain and speckle.

    It is `remove_stripes`, followed by `reduce_speckle` for radar, or else by `remove_spikes` and
    `reduce_grain`. It skips a step that is not needed, as when the grain is too faint to see. A cube of 20 or
    more related bands is judged by what its bands predict of each other. Reducing grain or speckle changes
    every pixel. Membership is the largest of the steps'.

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
    {common}

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(100, (64, 64)).astype(np.uint16)
    >>> image[20, 30] = 4000
    >>> bool(abs(denoise(image) - 100.0).max() < 10)
    True
    """
    return run(
        Denoise(sensitivity, strength, stack_axis, sigma, gain, black_level, float32, stripes),
        image,
        **common,
    )
