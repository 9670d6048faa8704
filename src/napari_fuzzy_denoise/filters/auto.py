"""Denoising in one call: spikes first, then grain, each only where it is needed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from ..engine.contract import Block, Filter, Sample
from ..engine.job import run
from ..engine.options import Common
from ..engine.parameters import Axis
from ..kernels.jit import Floats
from .grain.model import GrainModel
from .grain.reduce import Float32, Grain, ReduceGrain, Strength
from .registry import register
from .spikes.remove import RemoveSpikes, Sensitivity
from .spikes.settings import SpikeSettings

# Grain whose σ is below this share of the image's span is not worth changing every pixel for.
_FAINT = 0.02


@dataclass(frozen=True)
class Findings:
    spikes: SpikeSettings
    grain: Grain  # of the image without its spikes
    removes_spikes: bool


@dataclass(frozen=True)
class Denoise(Filter[Findings]):
    sensitivity: float = 1.0
    strength: float = 1.0
    stack_axis: int | None = None
    float32: bool = False

    joins_channels = True
    uses_blas = True
    map_names = ("spikes", "grain")

    @property
    def _spikes(self) -> RemoveSpikes:
        return RemoveSpikes(self.sensitivity, "both", self.stack_axis)

    @property
    def _grain(self) -> ReduceGrain:
        return ReduceGrain(self.strength, self.float32)

    @property
    def gives_float32(self) -> bool:
        return self.float32

    @property
    def frame_axis(self) -> int | None:
        return self._spikes.frame_axis

    def other_frames(self, index: int, count: int) -> Sequence[int]:
        return self._spikes.other_frames(index, count)

    @property
    def largest_halo(self) -> int:
        return self._spikes.largest_halo + self._grain.largest_halo

    def halo(self, settings: Findings) -> int:
        return self._spike_halo(settings) + self._grain.halo(settings.grain)

    def _spike_halo(self, settings: Findings) -> int:
        return self._spikes.halo(settings.spikes) if settings.removes_spikes else 0

    def estimate(self, sample: Sample) -> Findings:
        spikes = self._spikes.estimate(sample)
        if spikes.amount:
            halo = self._spikes.halo(spikes)
            blocks = (sample.block(patch, halo) for patch in range(len(sample.values)))
            cleaned = [self._without_spikes(block, spikes)[0][_inside(block, halo)] for block in blocks]
            sample = replace(sample, values=np.stack(cleaned))
        grain = self._grain.estimate(sample)
        if not any(map(self._shows, grain.models)):
            grain = replace(grain, families=())
        # Rare spikes can lie between the patches of a sample, and hot pixels show only across frames.
        unseen = (len(sample.values) > 1 or bool(sample.others)) and self._spikes.halo(spikes) > 0
        return Findings(spikes, grain, bool(spikes.amount) or unseen)

    def _shows(self, model: GrainModel) -> bool:
        # Shot noise marks dim structure, however bright the brightest objects are.
        shot_noise = model.gain * model.span > 3 * model.sigma**2
        return shot_noise or model.sigma * self.strength > _FAINT * model.span

    def apply(self, block: Block, settings: Findings) -> tuple[Floats, ...]:
        if settings.removes_spikes:
            values, spikes = self._without_spikes(block, settings.spikes)
        else:
            values, spikes = block.values.copy(), np.zeros_like(block.values)
        grain = np.zeros_like(spikes)
        if settings.grain.families:
            halo = self._spike_halo(settings)
            inside, corner = _inside(block, halo), (block.corner[0] + halo, block.corner[1] + halo)
            valid = None if block.valid is None else block.valid[inside]
            inner = Block(np.ascontiguousarray(values[inside]), valid, corner, block.plane_shape)
            values[inside], grain[inside] = self._grain.apply(inner, settings.grain)
        return values, spikes, grain

    def _without_spikes(self, block: Block, settings: SpikeSettings) -> tuple[Floats, Floats]:
        values, membership = self._spikes.apply(block, settings)
        return np.where(membership > 0, values, block.values), membership

    def describe(self, settings: Findings) -> str:
        if settings.spikes.amount:
            spikes = f"Found {self._spikes.describe(settings.spikes)}."
        elif settings.removes_spikes:
            spikes = "Found no spikes in a sample; any elsewhere are still removed."
        else:
            spikes = "Found no spikes, so spike removal is skipped."

        models = settings.grain.models
        filtered = sum(len(family.channels) for family in settings.grain.families)
        if filtered == len(models):
            skipped = ""
        elif filtered:
            skipped = f"; grain reduction is skipped in {len(models) - filtered} of {len(models)} channels"
        elif not any(model.sigma for model in models):
            skipped = ", so grain reduction is skipped"
        elif self.strength:
            skipped = ", too faint to matter, so grain reduction is skipped"
        else:
            skipped = "; at strength 0, grain reduction is skipped"
        return f"{spikes} Found {settings.grain.words()}{skipped}."


def _inside(block: Block, halo: int) -> tuple[slice, ...]:
    _, height, width = block.values.shape
    return slice(None), slice(halo, height - halo), slice(halo, width - halo)


@register("Auto denoise", Denoise)
def denoise(
    image: Any,
    *,
    sensitivity: Sensitivity = 1.0,
    strength: Strength = 1.0,
    stack_axis: Axis | None = None,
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
        An axis of time points or slices, whose neighbouring frames help to tell spikes from objects. Grain
        is always reduced plane by plane.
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
    return run(Denoise(sensitivity, strength, stack_axis, float32), image, **common)
