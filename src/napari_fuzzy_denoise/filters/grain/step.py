"""Grain reduction as a step of the automatic filters."""

from dataclasses import dataclass

import numpy as np

from ...diagnosis.diagnose import Diagnosis
from ...diagnosis.grain.measure import Grain
from ...diagnosis.grain.unevenness import EVEN
from ...diagnosis.numerics import degree
from ...diagnosis.sensor import Sensor
from ...engine.contract import Block, Sample
from ...engine.image.cutout import Cutout
from ...kernels.jit import Floats
from .families import Family, find_families
from .local import LEVEL_REACH
from .residue import SHARE_REACH, dither
from .scales import SCALES_REACH, find_grain

LARGEST_GRAIN_HALO = SHARE_REACH + SCALES_REACH + LEVEL_REACH

# σ over the image's span. Clean photographs have up to 1.5 %, and from about 3 % grain is plain to see.
_VISIBLE = (0.015, 0.028)
# The variance across the span over that at the median. Shot noise marks dim structure, however bright the
# brightest objects are.
_SHOT_NOISE = (2.0, 4.5)


@dataclass(frozen=True)
class Treatment:
    family: Family
    coarse: Family
    amount: float  # of the grain found, that is taken away


@dataclass(frozen=True)
class GrainStep:
    treatments: tuple[Treatment, ...]
    sensors: tuple[Sensor, ...]
    strength: float
    counts: tuple[tuple[float, float], ...]  # per channel: one count of the result, or 0, and its origin

    map_name = "grain"

    @classmethod
    def fit(
        cls, sample: Sample, diagnosis: Diagnosis, strength: float, *, fades: bool, rounds: bool
    ) -> "GrainStep":
        """If it `fades`, faint grain is taken away only in part, and the faintest not at all."""
        visible = [_visibility(grain, strength) if fades else 1.0 for grain in diagnosis.grains]
        treatments = [
            Treatment(family, family.halved(), amount)
            for family in (find_families(sample, diagnosis) if strength and any(visible) else ())
            if (amount := max(visible[channel] for channel in family.channels))
        ]
        units = diagnosis.units
        counts = zip((units.step * rounds).tolist(), units.origin.astype(float).tolist(), strict=True)
        return cls(tuple(treatments), diagnosis.sensors, strength, tuple(counts))

    def __bool__(self) -> bool:
        return bool(self.treatments)

    @property
    def halo(self) -> int:
        is_uneven = any(one.family.unevenness != EVEN for one in self.treatments)
        return SHARE_REACH + SCALES_REACH + LEVEL_REACH * is_uneven

    def apply(self, block: Block) -> tuple[Floats, Floats]:
        source, core = Cutout(block.values, block.box, block.plane_shape), block.core
        values = source.view(core).copy()
        membership, near = np.zeros_like(values), source.around(core, SHARE_REACH)
        for one in self.treatments:
            channels = list(one.family.channels)
            own = source if len(channels) == len(values) else source._replace(values=block.values[channels])
            grains, shares = find_grain(own, one.family, one.coarse, near, self.strength)
            for channel, before, grain, share in zip(channels, own.view(near), grains, shares, strict=True):
                grain *= -one.amount
                grain += before
                smooth = Cutout(grain, near, block.plane_shape)
                values[channel] = self._as_stored(smooth, block, channel)
                membership[channel] = one.amount * share[core.inside(near)]
        return values, membership

    def _as_stored(self, smooth: Cutout, block: Block, channel: int) -> Floats:
        """Ready to be rounded, and within the sensor's limits."""
        core, sensor, (count, origin) = block.core, self.sensors[channel], self.counts[channel]
        values = smooth.view(core)
        if count:
            around = core.widened(SHARE_REACH)
            values = (
                values
                + count
                * dither(smooth.at(around) / count, (around.top, around.left), origin)[core.inside(around)]
            )
        before = block.values[channel][core.inside(block.box)]
        return np.clip(values, np.minimum(before, sensor.least), np.maximum(before, sensor.most))


def _visibility(grain: Grain, strength: float) -> float:
    """The degree to which grain is worth changing every pixel for."""
    if not grain.curve:
        return 0.0
    if not grain.span:
        return 1.0
    loudest = grain.sigma * grain.unevenness[1] ** 0.5
    shot_noise = degree(grain.curve.gain * grain.span / grain.sigma**2, *_SHOT_NOISE)
    return max(shot_noise, degree(loudest * strength / grain.span, *_VISIBLE))
