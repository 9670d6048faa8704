"""Speckle reduction as a step: the grain filter on the logarithm, with the mean and targets put back."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...diagnosis.diagnose import diagnose, patch_count
from ...diagnosis.grain.frames import measure_in_frames
from ...diagnosis.grain.measure import Grain
from ...diagnosis.patches import Channel
from ...diagnosis.sensor import Sensor
from ...diagnosis.speckle import LOG_REACH, Speckle, logarithm
from ...diagnosis.words import listed, span_of
from ...engine.contract import Block, Sample
from ...engine.image.cutout import Cutout
from ...engine.image.units import Units
from ...kernels.grain.planes import convolve_plane
from ...kernels.jit import Array, Floats
from ..chain import AlongStack, Outcome
from ..grain.residue import triangle
from ..grain.step import LARGEST_GRAIN_HALO, GrainStep

_MEAN_REACH = 16
_RESTORING_REACH = 2 * _MEAN_REACH
LARGEST_SPECKLE_HALO = LOG_REACH + LARGEST_GRAIN_HALO + _RESTORING_REACH
_TARGET = (4.0, 5.0)  # in σ of speckle: a pixel so far above its ground begins to be a target, and is one
_RESTORED = (0.2, 20.0)  # the factors that putting the mean back may apply. More is lost only by a target
_LOG_RANGE = 30.0  # so that squares stay within float32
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
        diagnosis = replace(
            diagnosis, grains=tuple(_across_dates(sample, c, one.grain) for c, one in enumerate(speckles))
        )
        return cls(speckles, GrainStep.fit(sample, diagnosis, strength, fades=False, rounds=False))

    def __bool__(self) -> bool:
        return bool(self.grain)

    @property
    def halo(self) -> int:
        return LOG_REACH + self.grain.halo + _RESTORING_REACH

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
        near = block.core.grown(_RESTORING_REACH, block.plane_shape)
        return replace(block, values=_logarithms(self.speckles, block.values[:, None])[:, 0], core=near)

    def _restored(self, block: Block, logs: Floats, shares: Floats) -> Outcome:
        core, near = block.core, block.core.grown(_RESTORING_REACH, block.plane_shape)
        values, around = block.values[core.inside(block.box)].copy(), core.widened(_RESTORING_REACH)
        membership = np.zeros_like(values)
        for c, speckle in enumerate(self.speckles):
            if speckle:
                measured = speckle.radiometry.intensity(block.values[c][near.inside(block.box)])
                ground = np.exp(np.clip(logs[c] + np.float32(speckle.darkening), -_LOG_RANGE, _LOG_RANGE))
                # Values far below 0 are no speckle either.
                is_target = _target_degree(np.abs(measured) / ground, speckle.looks)
                ground += is_target * (measured - ground)
                lost = measured - ground
                if block.valid is not None:
                    lost *= block.valid[c][near.inside(block.box)]
                planes = Cutout(np.stack([ground, lost, 1 - is_target]), near, block.plane_shape).at(around)
                values[c] = speckle.radiometry.stored(_with_mean(*planes)[core.inside(around)])
                membership[c] = (shares[c] * (1 - is_target))[core.inside(near)]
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
    dates = {
        at: Channel.of(replace(logs, values=values, valid=valid), number) for at, values, valid in logs.others
    }
    found = measure_in_frames(
        {0: Channel.of(logs, number), **dates}, grain, Sensor(), patch_count(logs.channels)
    )
    return replace(grain, frame_likeness=found.frame_likeness, stillness=found.stillness)


def _logarithms(speckles: tuple[Speckle, ...], planes: Array) -> Floats:
    """Of (channel, plane, y, x)."""
    return np.array(
        [logarithm(one.radiometry.intensity(own)) for one, own in zip(speckles, planes, strict=True)]
    )


def _target_degree(ratios: Floats, looks: float) -> Floats:
    """The cube root of a gamma variable is nearly Gaussian (Wilson and Hilferty)."""
    sigmas = (np.cbrt(ratios) - (1 - 1 / (9 * looks))) * (3 * looks**0.5)
    return np.clip((sigmas - _TARGET[0]) / (_TARGET[1] - _TARGET[0]), 0, 1)


def _with_mean(ground: Array, lost: Array, free: Array) -> Floats:
    """With the intensity that was `lost` spread out again, most of it where the ground is brightest.

    Smoothing a logarithm dims whatever is bright and small. Each pixel's loss is shared out in full.
    """
    taps, weights = triangle(_MEAN_REACH), np.square(ground) * free
    claims = np.maximum(convolve_plane(weights, taps), np.finfo(np.float32).tiny)
    with np.errstate(over="ignore", invalid="ignore"):  # the margin is unset
        factors = 1 + ground * free * convolve_plane(np.divide(lost, claims, dtype=np.float32), taps)
        return ground * np.clip(factors, *_RESTORED)
