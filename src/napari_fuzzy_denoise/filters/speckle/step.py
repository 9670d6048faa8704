"""Speckle reduction as a step: the grain filter on the logarithm, with the mean and targets put back."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...engine.contract import Block, Sample
from ...engine.image.cutout import Cutout
from ...engine.image.units import Units
from ...kernels.jit import Array, Floats
from ...noise_model.diagnose import diagnose, patch_count
from ...noise_model.grain.frames import measure_in_frames
from ...noise_model.grain.measure import Grain
from ...noise_model.patches import Channel
from ...noise_model.sensor import Sensor
from ...noise_model.speckle import LOG_REACH, Speckle, logarithm
from ...noise_model.words import listed, span_of
from ..chain import AlongStack, Outcome
from ..grain.step import LARGEST_GRAIN_HALO, GrainStep
from .restore import RESTORING_REACH, restore

LARGEST_SPECKLE_HALO = LOG_REACH + LARGEST_GRAIN_HALO + RESTORING_REACH
# Few looks give heavier tails than grain has, so σ is raised by this share of the speckle's contrast.
_HEAVY_TAILS = 0.15
_NOTABLE_CORRELATION = 0.1
_SCALE_NAMES = {"intensity": "intensity", "amplitude": "amplitude", "db": "decibels"}


@dataclass(frozen=True)
class SpeckleStep(AlongStack):
    speckles: tuple[Speckle, ...]
    grain: GrainStep

    map_name = "speckle"

    @classmethod
    def fit(cls, sample: Sample, speckles: tuple[Speckle, ...], strength: float) -> "SpeckleStep":
        def logs(values: Floats) -> Floats:
            return np.ascontiguousarray(_logarithms(speckles, values.swapaxes(0, 1)).swapaxes(0, 1))

        zeros = np.zeros(sample.channels, np.float32)
        units = Units(zeros.dtype, zeros, np.ones(sample.channels), zeros)
        others = tuple(frame._replace(values=logs(frame.values)) for frame in sample.others)
        sample = replace(
            sample, values=logs(sample.values), units=units, others=others, extremes=None, zone=None
        )
        diagnosis = diagnose(sample, with_impulses=False)[0]
        grains = tuple(_across_dates(sample, c, one.grain) for c, one in enumerate(speckles))
        strength *= 1 + _HEAVY_TAILS / max(one.looks for one in speckles) ** 0.5
        step = GrainStep.fit(sample, replace(diagnosis, grains=grains), strength, fades=False, rounds=False)
        return cls(speckles, step)

    def __bool__(self) -> bool:
        return bool(self.grain)

    @property
    def halo(self) -> int:
        return LOG_REACH + self.grain.halo + RESTORING_REACH

    def apply(self, block: Block) -> Outcome:
        return self._restored(block, *self.grain.apply(self._as_logarithm(block)))

    def frames_needed(self, wanted: range, count: int) -> range:
        return self.grain.frames_needed(wanted, count)

    def apply_along(self, blocks: Iterator[Block], wanted: range, count: int) -> Iterator[Outcome]:
        waiting: deque[Block] = deque()

        def logs() -> Iterator[Block]:
            for index, block in zip(self.frames_needed(wanted, count), blocks, strict=True):
                if index in wanted:
                    waiting.append(block)
                yield self._as_logarithm(block)

        for outcome in self.grain.apply_along(logs(), wanted, count):
            yield self._restored(waiting.popleft(), *outcome)

    def _as_logarithm(self, block: Block) -> Block:
        near = block.core.grown(RESTORING_REACH, block.plane_shape)
        return replace(block, values=_logarithms(self.speckles, block.values[:, None])[:, 0], core=near)

    def _restored(self, block: Block, logs: Floats, shares: Floats) -> Outcome:
        core, near = block.core, block.core.grown(RESTORING_REACH, block.plane_shape)
        values = block.values[core.inside(block.box)].copy()
        around = core.widened(RESTORING_REACH)
        membership = np.zeros_like(values)
        for c, speckle in enumerate(self.speckles):
            if speckle:
                inside = near.inside(block.box)
                measured = speckle.radiometry.intensity(block.values[c][inside])
                valid = np.ones_like(measured) if block.valid is None else block.valid[c][inside]
                planes = Cutout(np.stack([measured, logs[c], shares[c], valid]), near, block.plane_shape)
                intensity, share = restore(planes.at(around), speckle, self.grain.uses_frames)
                values[c] = speckle.radiometry.stored(intensity[core.inside(around)])
                membership[c] = share[core.inside(around)]
        return values, membership


def describe_speckle(speckles: tuple[Speckle, ...]) -> str:
    """Such as "Found speckle, and took the values for amplitude (4.4 looks)."."""
    found = [one for one in speckles if one]
    if not found:
        return "Found no speckle."
    scales = listed(list(dict.fromkeys(_SCALE_NAMES[one.radiometry.scale] for one in found)))
    numbers = f"{span_of([float(f'{one.looks:.2g}') for one in found])} looks"
    shared = float(np.mean([one.grain.spectrum.neighbours for one in found]))
    numbers += f", correlation {shared:.2f} between neighbours" * (shared >= _NOTABLE_CORRELATION)
    return f"Found speckle, and took the values for {scales} ({numbers})."


def _across_dates(logs: Sample, number: int, grain: Grain) -> Grain:
    """With how alike the dates are, if there are any."""
    if not logs.others or not grain.curve:
        return grain
    found = measure_in_frames(Channel.in_frames(logs, number), grain, Sensor(), patch_count(logs.channels))
    return replace(grain, frame_likeness=found.frame_likeness, stillness=found.stillness)


def _logarithms(speckles: tuple[Speckle, ...], planes: Array) -> Floats:
    """Of (channel, plane, y, x)."""
    return np.array(
        [logarithm(one.radiometry.intensity(own)) for one, own in zip(speckles, planes, strict=True)]
    )
