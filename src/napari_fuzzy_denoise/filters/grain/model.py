"""How much grain a channel has at each intensity, and the transform that makes it the same everywhere."""

import math
from dataclasses import dataclass

import numpy as np

from ...kernels.grain.patch import SIDE
from ...kernels.jit import Doubles, Floats

# Stabilised values are clipped here. Further out, float32 would round them by more than a tenth of σ.
_FARTHEST = 2.0**17

Correlation = tuple[float, float]  # of the noise in next neighbours, along rows and along columns
WHITE: Correlation = (0.0, 0.0)

_POSITIONS = np.arange(SIDE)
DCT = np.cos(np.pi * np.outer(_POSITIONS, _POSITIONS + 0.5) / SIDE)
DCT /= np.linalg.norm(DCT, axis=1, keepdims=True)
HAAR = np.vstack(
    [np.ones(SIDE), *(np.kron(np.eye(SIDE // (2 * n)), np.repeat([1, -1], n)) for n in (4, 2, 1))]
).astype(np.float64)
HAAR /= np.linalg.norm(HAAR, axis=1, keepdims=True)


def spectrum(basis: Doubles, correlation: Correlation) -> Doubles:
    """The variance of unit noise in each coefficient of a patch, indexed (along x, along y).

    Correlation falls off geometrically with distance, as behind an amplifier slower than the scan.
    """
    distances = np.abs(_POSITIONS[:, None] - _POSITIONS)
    return np.outer(*(((basis @ value**distances) * basis).sum(axis=1) for value in correlation))


@dataclass(frozen=True)
class GrainModel:
    """Noise of variance ``floor + gain * (intensity - base)``, and never less than `floor`."""

    floor: float = 0.0
    gain: float = 0.0
    base: float = 0.0
    typical: float = 0.0  # the image's median intensity
    span: float = 0.0  # from the 10th to the 90th percentile of its intensities
    correlation: Correlation = WHITE
    least: float = -math.inf  # a hard limit that many samples lie on, such as a count of 0

    def variance(self, intensity: float) -> float:
        return self.floor + max(self.gain * (intensity - self.base), 0.0)

    @property
    def sigma(self) -> float:
        """At the typical intensity."""
        return math.sqrt(self.variance(self.typical))

    @property
    def _unit(self) -> float:
        # Anscombe's 3/8 keeps the transform tame where there are few photons.
        return math.sqrt(self.floor + 3 / 8 * self.gain**2)

    def stabilise(self, values: Floats) -> Floats:
        """The generalised Anscombe transform, continued as a straight line below `base`. Noise gets σ = 1."""
        scaled = self._scaled(values)
        if self.gain:
            scaled /= 0.5 + 0.5 * np.sqrt(1 + np.maximum(scaled * (self.gain / self._unit), 0))
        return np.clip(scaled, -_FARTHEST, _FARTHEST, out=scaled)

    def intensity_between(self, upper: Floats, lower: Floats) -> Floats:
        """The difference in intensity between two stabilised values: 0 if they are equal, even if clipped."""
        difference = (upper - lower) * self._unit
        if self.gain:
            side = np.maximum if self.gain > 0 else np.minimum
            upper, lower = side(upper, 0), side(lower, 0)
            difference += (upper - lower) * (upper + lower) * (self.gain / 4)
        return difference

    def relative_sigmas(self, values: Floats) -> Floats:
        """The noise's σ at each intensity, in no particular unit. Always positive."""
        slope = self.gain / self._unit
        floor = max(self.floor / self._unit**2, 1e-4)
        return np.sqrt(floor + np.maximum(self._scaled(values) * slope, 0))

    def _scaled(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.clip((values - self.base) / self._unit, -(_FARTHEST**2), _FARTHEST**2)


def typical_correlation(models: list[GrainModel]) -> Correlation:
    along_rows, along_columns = np.median([model.correlation for model in models], axis=0).tolist()
    return along_rows, along_columns
