"""Speckle reduction as a step: the grain filter on the logarithm, then the mean and point targets put back."""

from dataclasses import dataclass, replace

import numpy as np

from ...diagnosis.diagnose import Diagnosis, diagnose
from ...diagnosis.speckle import LOG_REACH, Speckle, logarithm
from ...diagnosis.words import listed, span_of
from ...engine.contract import Block, Sample
from ...engine.image.cutout import Cutout
from ...engine.image.units import Units
from ...kernels.grain.planes import convolve_plane
from ...kernels.jit import Array, Floats
from ..grain.residue import triangle
from ..grain.step import LARGEST_GRAIN_HALO, GrainStep

_MEAN_REACH = 12
_RESTORING_REACH = 2 * _MEAN_REACH
LARGEST_SPECKLE_HALO = LOG_REACH + LARGEST_GRAIN_HALO + _RESTORING_REACH
_TARGET = (4.0, 5.0)  # in σ of speckle: a pixel so far above its ground begins to be a target, and is one
_MOST_RESTORED = 2.0  # the factor by which putting the mean back may change a pixel
_LOG_RANGE = 30.0  # so that squares stay within float32
_NOTABLE_CORRELATION = 0.1
_SCALE_NAMES = {"intensity": "intensity", "amplitude": "amplitude", "db": "decibels"}


@dataclass(frozen=True)
class SpeckleStep:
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
        sample = replace(sample, values=logs(sample.values), units=units, others=others, extremes=None, zone=None)
        diagnosis: Diagnosis = diagnose(sample, with_impulses=False)[0]
        diagnosis = replace(diagnosis, grains=tuple(one.grain for one in speckles))
        return cls(speckles, GrainStep.fit(sample, diagnosis, strength, fades=False, rounds=False))

    def __bool__(self) -> bool:
        return bool(self.grain)

    @property
    def halo(self) -> int:
        return LOG_REACH + self.grain.halo + _RESTORING_REACH

    def apply(self, block: Block) -> tuple[Floats, Floats]:
        core, near = block.core, block.core.grown(_RESTORING_REACH, block.plane_shape)
        own, *others = (
            frame._replace(values=_logarithms(self.speckles, frame.values[:, None])[:, 0]) for frame in block.frames
        )
        logs, shares = self.grain.apply(replace(block, values=own.values, others=tuple(others), core=near))
        values, around = block.values[core.inside(block.box)].copy(), core.widened(_RESTORING_REACH)
        membership = np.zeros_like(values)
        for c, speckle in enumerate(self.speckles):
            if speckle:
                measured = speckle.radiometry.intensity(block.values[c][near.inside(block.box)])
                ground = np.exp(np.clip(logs[c] + np.float32(speckle.darkening), -_LOG_RANGE, _LOG_RANGE))
                is_target = _target_degree(measured / ground, speckle.looks)
                ground += is_target * (measured - ground)
                lost = measured - ground
                if block.valid is not None:
                    lost *= block.valid[c][near.inside(block.box)]
                planes = Cutout(np.stack([ground, lost]), near, block.plane_shape).at(around)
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


def _logarithms(speckles: tuple[Speckle, ...], planes: Array) -> Floats:
    """Of (channel, plane, y, x)."""
    return np.array([logarithm(one.radiometry.intensity(own)) for one, own in zip(speckles, planes, strict=True)])


def _target_degree(ratios: Floats, looks: float) -> Floats:
    """The cube root of a gamma variable is nearly Gaussian (Wilson and Hilferty)."""
    sigmas = (np.cbrt(ratios) - (1 - 1 / (9 * looks))) * (3 * looks**0.5)
    return np.clip((sigmas - _TARGET[0]) / (_TARGET[1] - _TARGET[0]), 0, 1)


def _with_mean(ground: Floats, lost: Floats) -> Floats:
    """With the intensity that was `lost` spread out again, most of it where the ground is brightest.

    Smoothing a logarithm dims whatever is bright and small. Each pixel's loss is shared out in full.
    """
    taps, weights = triangle(_MEAN_REACH), np.square(ground)
    claims = np.maximum(convolve_plane(weights, taps), np.finfo(np.float32).tiny)
    with np.errstate(over="ignore", invalid="ignore"):  # the margin is unset
        factors = 1 + ground * convolve_plane(lost / claims, taps)
        return ground * np.clip(factors, 1 / _MOST_RESTORED, _MOST_RESTORED)
