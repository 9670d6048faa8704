"""How much grain there is at each intensity, and the transform that makes it the same everywhere."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.jit import Array, Floats

# Stabilised values are clipped here. Further out, float32 would round them by more than a tenth of σ.
_FARTHEST = 2.0**17
_ANSCOMBE = 3 / 8  # photons, added so that the transform stays tame where there are few
_LEAST_RELATIVE_VARIANCE = 1e-4


@dataclass(frozen=True)
class NoiseCurve:
    """A variance of ``floor + gain * (intensity - base)``, and never less than `floor`."""

    floor: float = 0.0
    gain: float = 0.0  # negative if the variance grows towards low values, as in an inverted image
    base: float = 0.0

    def __post_init__(self) -> None:
        # NumPy's own scalars would turn float32 planes into float64.
        vars(self).update({name: float(value) for name, value in vars(self).items()})

    def __bool__(self) -> bool:
        return bool(self.floor or self.gain)

    def variance(self, intensity: float) -> float:
        return self.floor + max(self.gain * (intensity - self.base), 0.0)

    def variances(self, intensities: Array) -> Array:
        return self.floor + np.maximum(self.gain * (intensities.astype(float) - self.base), 0)

    def times(self, factor: float) -> "NoiseCurve":
        return replace(self, floor=self.floor * factor, gain=self.gain * factor)

    def plus(self, other: "NoiseCurve") -> "NoiseCurve":
        """That of the sum of two noises."""
        base = max(self, other, key=lambda curve: abs(curve.gain)).base
        return NoiseCurve(self.variance(base) + other.variance(base), self.gain + other.gain, base)

    @property
    def _unit(self) -> float:
        return math.sqrt(self.floor + _ANSCOMBE * self.gain**2)

    def stabilise(self, values: Floats) -> Floats:
        """The generalised Anscombe transform, continued as a straight line below `base`. Noise gets σ = 1."""
        scaled = self._scaled(values)
        if self.gain:
            divisor = scaled * (self.gain / self._unit / 4)
            np.maximum(divisor, 0, out=divisor)
            divisor += 0.25
            np.sqrt(divisor, out=divisor)
            divisor += 0.5
            scaled /= divisor
        return np.clip(scaled, -_FARTHEST, _FARTHEST, out=scaled)

    def intensity_between(self, upper: Floats, lower: Floats) -> Floats:
        """The difference in intensity between two stabilised values: 0 if they are equal, even if clipped."""
        difference = upper - lower
        difference *= self._unit
        if self.gain:
            side = np.maximum if self.gain > 0 else np.minimum
            upper, lower = side(upper, 0), side(lower, 0)
            curved = upper - lower
            upper += lower
            curved *= upper
            curved *= self.gain / 4
            difference += curved
        return difference

    def relative_sigmas(self, values: Floats) -> Floats:
        """The noise's σ at each intensity, in no particular unit. Always positive."""
        slope = self.gain / self._unit
        floor = max(self.floor / self._unit**2, _LEAST_RELATIVE_VARIANCE)
        return np.sqrt(floor + np.maximum(self._scaled(values) * slope, 0))

    def in_sigmas(self, differences: Floats, values: Floats) -> Floats:
        """Small `differences` from `values`, as the transform would stretch them."""
        sigmas = np.sqrt(1 + np.maximum(self._scaled(values) * (self.gain / self._unit), 0))
        with np.errstate(over="ignore"):
            return np.clip(differences / self._unit / sigmas, -_FARTHEST, _FARTHEST)

    def _scaled(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            scaled = values - self.base
            scaled /= self._unit
        return np.clip(scaled, -(_FARTHEST**2), _FARTHEST**2, out=scaled)
