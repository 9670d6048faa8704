"""Automatic reduction of shot and Gaussian noise."""

from dataclasses import dataclass
from typing import Annotated, Any, Unpack

from ...engine.contract import Sample
from ...engine.job import run
from ...engine.options import Common
from ...engine.parameters import Axis, Spec
from ...kernels.jit import Array
from ...noise_model.diagnose import Diagnosis, with_grain
from ...noise_model.known import KnownNoise, found_values
from ...noise_model.words import describe_cautions, describe_grain
from ..automatic import Automatic, Findings
from ..registry import register
from .segments import SEGMENT_STEP, frames_of_segments
from .step import LARGEST_GRAIN_HALO, GrainStep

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

    map_names = ("grain",)

    @property
    def gives_float32(self) -> bool:
        return self.float32

    @property
    def frame_axis(self) -> int | None:
        return self.stack_axis

    @property
    def shortest_run(self) -> int:
        return 1 if self.stack_axis is None else 2 * SEGMENT_STEP

    def most_frames_needed(self, wanted: range, count: int) -> range:
        return frames_of_segments(wanted, count)

    @property
    def known(self) -> KnownNoise:
        return KnownNoise(self.sigma, self.gain, self.black_level)

    @property
    def largest_step_halos(self) -> int:
        return LARGEST_GRAIN_HALO

    def fit(self, sample: Sample, diagnosis: Diagnosis) -> Findings:
        return self.fit_grain(sample, with_grain(diagnosis, sample), fades=False)

    def fit_grain(self, sample: Sample, diagnosis: Diagnosis, *, fades: bool) -> Findings:
        """Noise that the user has stated is always taken away in full."""
        if self.known:
            diagnosis, fades = self.known.overrule(diagnosis), False
        step = GrainStep.fit(sample, diagnosis, self.strength, fades=fades, rounds=not self.float32)
        return Findings(diagnosis, (step,))

    def automatic(self, settings: Findings) -> dict[str, Array]:
        return found_values(settings.diagnosis)

    def describe(self, settings: Findings) -> str:
        return " ".join([f"{describe_grain(settings.diagnosis)}.", *describe_cautions(settings.diagnosis)])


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
    {common}

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(100, (64, 64)).astype(np.uint16)
    >>> smooth = reduce_grain(image)
    >>> round(float(smooth.mean())), bool(smooth.std() < image.std() / 5)
    (100, True)
    """
    return run(ReduceGrain(strength, sigma, gain, black_level, float32, stack_axis), image, **common)
