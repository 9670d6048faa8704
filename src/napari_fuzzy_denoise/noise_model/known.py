"""What the user knows of the noise, in place of what was measured."""

from dataclasses import dataclass, replace

import numpy as np

from ..kernels.jit import Array
from .curve import NoiseCurve
from .diagnose import Diagnosis
from .grain.measure import Grain

_LEAST_FLOOR = 1e-4  # in photons, where no read noise is left


@dataclass(frozen=True)
class KnownNoise:
    """In the image's units, for every channel. None leaves a value as measured."""

    sigma: float | None = None
    gain: float | None = None
    black_level: float | None = None

    def __bool__(self) -> bool:
        return (self.sigma, self.gain, self.black_level) != (None, None, None)

    def overrule(self, diagnosis: Diagnosis) -> Diagnosis:
        units = diagnosis.units
        each = zip(diagnosis.grains, units.scale.tolist(), units.origin.astype(float).tolist(), strict=True)
        return replace(
            diagnosis, grains=tuple(replace(grain, curve=self._curve(grain, *rest)) for grain, *rest in each)
        )

    def _curve(self, grain: Grain, scale: float, origin: float) -> NoiseCurve:
        curve = grain.curve
        gain = curve.gain if self.gain is None else self.gain * scale
        if self.black_level is not None:
            base = (self.black_level - origin) * scale
        else:
            base = curve.base if curve.gain else grain.darkest
        # The read noise is what the photons leave unexplained: of the given σ, or else of the darkest level.
        if self.sigma is None:
            level = curve.base if curve.gain else grain.typical
            variance = curve.variance(level) if gain else grain.sigma**2
        else:
            level, variance = grain.typical, (self.sigma * scale) ** 2
            if self.gain is None and curve:
                gain *= variance / grain.sigma**2
        floor = max(variance - max(gain * (level - base), 0), _LEAST_FLOOR * gain**2)
        return NoiseCurve(floor, gain, base) if self.sigma != 0 else NoiseCurve()


def found_values(diagnosis: Diagnosis) -> dict[str, Array]:
    """What was found in each of the image's channels, as keywords of `KnownNoise` in working units."""
    table = np.array(
        [
            (one.sigma, one.curve.gain, one.curve.base if one.curve.gain else one.darkest)
            for one in diagnosis.grains
        ]
    )
    if diagnosis.is_mosaic:
        table = np.array([[table[:, 0].mean(), table[:, 1].mean(), table[:, 2].min()]])
    return dict(zip(("sigma", "gain", "black_level"), table.T, strict=True))
