"""Automatic reduction of shot and Gaussian noise."""

from dataclasses import dataclass
from typing import Annotated, Any, Unpack

import numpy as np

from ...engine.contract import Block, Filter, Sample
from ...engine.image.units import Units
from ...engine.job import run
from ...engine.options import Common
from ...engine.parameters import Spec
from ...kernels.jit import Floats
from ..registry import register
from .apply import HALO, reduce_family
from .channels import Family, find_families, fit_models
from .model import GrainModel, typical_correlation
from .residue import dither

Strength = Annotated[float, Spec(0, 100, usual=(0, 3))]
Float32 = Annotated[bool, Spec(advanced=True)]


@dataclass(frozen=True)
class Grain:
    """What was found in one plane."""

    models: tuple[GrainModel, ...]  # of each channel, in working units
    families: tuple[Family, ...]  # the channels to filter
    units: Units

    def words(self) -> str:
        """The noise, as a phrase: its kind and level, in the image's units."""
        noisy = [
            (model, scale)
            for model, scale in zip(self.models, self.units.scale.tolist(), strict=True)
            if model.sigma
        ]
        if not noisy:
            return "no grain"
        levels = _span([model.sigma / scale for model, scale in noisy])
        if gains := [model.gain / scale for model, scale in noisy if model.gain > 0]:
            text = (
                f"grain of σ {levels} at the median intensity, growing like shot noise (gain {_span(gains)})"
            )
        else:
            text = f"grain of σ {levels}"
        axes = zip(("rows", "columns"), typical_correlation([model for model, _ in noisy]), strict=True)
        if along := [f"{name} ({value:.2f})" for name, value in axes if value >= 0.1]:
            text += f", correlated along {' and '.join(along)}"
        return text


def _span(values: list[float]) -> str:
    """Such as "3.1", or "3.1 to 1250"."""
    ends = (f"{float(f'{value:.3g}'):g}" for value in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))


@dataclass(frozen=True)
class ReduceGrain(Filter[Grain]):
    strength: float
    float32: bool = False

    joins_channels = True
    uses_blas = True
    map_names = ("grain",)

    @property
    def gives_float32(self) -> bool:
        return self.float32

    def estimate(self, sample: Sample) -> Grain:
        models = fit_models(sample)
        families = find_families(sample, models) if self.strength else ()
        return Grain(models, families, sample.units)

    def halo(self, settings: Grain) -> int:
        return HALO if settings.families else 0

    @property
    def largest_halo(self) -> int:
        return HALO

    def apply(self, block: Block, settings: Grain) -> tuple[Floats, ...]:
        values, membership = block.values.copy(), np.zeros_like(block.values)
        for family in settings.families:
            reduce_family(block, family, settings.models, self.strength, values, membership)
            for channel in family.channels:
                if not self.float32 and (step := float(settings.units.step[channel])):
                    origin = float(settings.units.origin[channel])
                    values[channel] += step * dither(values[channel] / step, block.corner, origin)
        return values, membership

    def describe(self, settings: Grain) -> str:
        return f"Found {settings.words()}."


@register("Reduce grain", ReduceGrain)
def reduce_grain(
    image: Any, *, strength: Strength = 1.0, float32: Float32 = False, **common: Unpack[Common]
) -> Any:
    """For shot and Gaussian noise: measures the grain, then smooths it away while keeping mean intensities.

    It fits how the noise grows with intensity and how it is correlated along scan lines, evens it out,
    stacks similar patches, and shrinks each component of a stack by its degree of being signal. Channels
    that show the same detail are filtered together. Membership is the share of the local variation that
    was judged noise.

    Unlike the spike filters, this changes every pixel. It leaves hot pixels in place (`denoise` removes
    them first), and it does not cover radar speckle. In dim, even regions of an integer image, the result
    alternates between the two nearest counts, since plain rounding would shift the mean.

    Parameters
    ----------
    image : array
        Of any real dtype, with at least two axes.
    strength : float
        Multiplies the measured noise level. Below 1 keeps more faint detail and more grain, above 1
        smooths more, and 0 changes nothing.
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
    return run(ReduceGrain(strength, float32), image, **common)
