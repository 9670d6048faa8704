"""Grain reduction as a step of the automatic filters."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...engine.contract import Block, Sample
from ...engine.image.cutout import Cutout
from ...engine.image.source import Box
from ...kernels.jit import Floats
from ...noise_model.diagnose import Diagnosis
from ...noise_model.grain.frames import RELATED_FRAMES
from ...noise_model.grain.measure import Grain
from ...noise_model.grain.unevenness import EVEN
from ...noise_model.numerics import degree
from ...noise_model.sensor import Sensor
from ..chain import AlongStack, Outcome
from .families import Family, find_families
from .local import LEVEL_REACH
from .residue import SHARE_REACH, dither
from .scales import SCALES_REACH, Found, find_grain
from .segments import fade, frames_of_segments, segments_for

LARGEST_GRAIN_HALO = SHARE_REACH + SCALES_REACH + LEVEL_REACH

# σ over the image's span. Clean photographs have up to 1.5 %, and from about 3 % grain is plain to see.
_VISIBLE = (0.015, 0.028)
# The variance across the span over that at the median. Shot noise marks dim structure, however bright the
# brightest objects are.
_SHOT_NOISE = (2.0, 4.5)


@dataclass(frozen=True)
class Treatment:
    family: Family
    amount: float  # of the grain found, that is taken away

    @property
    def uses_frames(self) -> bool:
        return self.family.frame_likeness > RELATED_FRAMES

    def channels_of(self, block: Block) -> Cutout:
        channels = list(self.family.channels)
        values = block.values if len(channels) == len(block.values) else block.values[channels]
        return Cutout(values, block.box, block.plane_shape)


@dataclass(frozen=True)
class GrainStep(AlongStack):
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
        visible = [visibility(grain, strength) if fades else 1.0 for grain in diagnosis.grains]
        treatments = [
            Treatment(family, amount)
            for family in (find_families(sample, diagnosis) if strength and any(visible) else ())
            if (amount := max(visible[channel] for channel in family.channels))
        ]
        units = diagnosis.units
        counts = zip((units.step * rounds).tolist(), units.origin.astype(float).tolist(), strict=True)
        return cls(tuple(treatments), diagnosis.sensors, strength, tuple(counts))

    def __bool__(self) -> bool:
        return bool(self.treatments)

    @property
    def uses_frames(self) -> bool:
        return any(one.uses_frames for one in self.treatments)

    @property
    def halo(self) -> int:
        return SHARE_REACH + max(
            SCALES_REACH + LEVEL_REACH * (one.family.unevenness != EVEN) for one in self.treatments
        )

    def apply(self, block: Block) -> Outcome:
        return self._finish(block, [self._in_plane(block, one) for one in self.treatments])

    def frames_needed(self, wanted: range, count: int) -> range:
        return frames_of_segments(wanted, count) if self.uses_frames else wanted

    def apply_along(self, blocks: Iterator[Block], wanted: range, count: int) -> Iterator[Outcome]:
        if not self.uses_frames:
            yield from map(self.apply, blocks)
            return
        numbered = zip(self.frames_needed(wanted, count), blocks, strict=True)
        held: dict[int, Block] = {}
        # What the last segment gave to frames that it shares with the next.
        fading: dict[int, list[Found]] = {}
        for segment in segments_for(wanted, count):
            held = {index: block for index, block in held.items() if index in segment}
            held.update(itertools.islice(numbered, len(segment) - len(held)))
            numbers = range(
                max(wanted.start, segment.start) - segment.start,
                min(wanted.stop, segment.stop) - segment.start,
            )
            each = [self._in_segment(list(held.values()), one, numbers) for one in self.treatments]
            for number, weight, *found in zip(numbers, fade(segment, count)[numbers], *each, strict=True):
                index = segment[number]
                if weight < 1:
                    found = [(grain * weight, share * weight) for grain, share in found]
                    if index not in fading:
                        fading[index] = found
                        continue
                    found = [(a + c, b + d) for (a, b), (c, d) in zip(fading.pop(index), found, strict=True)]
                yield self._finish(held[index], found)

    def _in_plane(self, block: Block, one: Treatment) -> Found:
        return next(find_grain([one.channels_of(block)], one.family, _near(block), self.strength))

    def _in_segment(self, blocks: list[Block], one: Treatment, numbers: range) -> Iterator[Found]:
        if not one.uses_frames:
            return (self._in_plane(blocks[number], one) for number in numbers)
        frames = [one.channels_of(block) for block in blocks]
        return find_grain(frames, one.family, _near(blocks[0]), self.strength, numbers)

    def _finish(self, block: Block, found: list[Found]) -> Outcome:
        core, near = block.core, _near(block)
        values = block.values[core.inside(block.box)].copy()
        membership = np.zeros_like(values)
        for one, (grains, shares) in zip(self.treatments, found, strict=True):
            for channel, grain, share in zip(one.family.channels, grains, shares, strict=True):
                grain *= -one.amount
                grain += block.values[channel][near.inside(block.box)]
                values[channel] = self._as_stored(Cutout(grain, near, block.plane_shape), block, channel)
                membership[channel] = one.amount * share[core.inside(near)]
        return values, membership

    def _as_stored(self, smooth: Cutout, block: Block, channel: int) -> Floats:
        """Ready to be rounded, and within the sensor's limits."""
        core = block.core
        sensor = self.sensors[channel]
        count, origin = self.counts[channel]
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


def _near(block: Block) -> Box:
    """The core, and what rounding it looks at."""
    return block.core.grown(SHARE_REACH, block.plane_shape)


def visibility(grain: Grain, strength: float) -> float:
    """The degree to which grain is worth changing every pixel for."""
    if not grain.curve:
        return 0.0
    if not grain.span:
        return 1.0
    loudest = grain.sigma * (grain.unevenness[1] + grain.pattern) ** 0.5
    shot_noise = degree(grain.curve.gain * grain.span / grain.sigma**2, *_SHOT_NOISE)
    return max(shot_noise, degree(loudest * strength / grain.span, *_VISIBLE))
