"""Whether the curve is speckle's, and its level. That is measured as any grain is, but in the logarithm."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine.image.units import Units
from ..numerics import quantiles
from ..patches import Channel, cut_patches
from ..sensor import Sensor
from .curve import TAIL_REACH, NoiseCurve
from .frames import measure_in_frames
from .levels import fit_curve
from .measure import SIDE, Survey
from .scale import OVERSAMPLED, Appearance, Scale
from .value import Grain

_FAINTEST = 1e-4  # of the bright ground, and its root of the dark: below that, the logarithm is a line
_LEANS_DARK = 0.15  # the bright points of a town leave 0.2. A specimen's own texture leans the other way
_SQUARES = 500  # that give a contrast to a few percent
_LASTING = 0.6  # of the contrast, in squares four times as wide. Crowds keep up to 0.45, and scenes over 0.8
_CALM = 4.0  # the variance in calm patches over the speckle's, at most


class Ruler(NamedTuple):
    """Where the image's 0 lies in working units, how far on its 1 is, and the step between its values."""

    zero: float
    one: float
    step: float

    @classmethod
    def of(cls, units: Units, channel: int, sensor: Sensor) -> "Ruler":
        scale = float(units.scale[channel])
        return cls(-float(units.origin[channel]) * scale, scale, sensor.step)


def find_speckle(
    survey: Survey, frames: dict[int, Channel], ruler: Ruler, wanted: bool | None, name: str, most: int
) -> Grain | None:
    """`frames` are by offset, and `name` is the scale's.

    Unless speckle is `wanted`, amplitudes are filtered as they are stored: a few photons look just like them,
    and keeping the mean of their squares would brighten them.
    """
    if wanted is False or not survey.levels:
        return None
    looks = Appearance(survey.channel, *ruler, min(survey.spectrum.neighbours))
    if name == "auto" and looks.is_decibels(bool(wanted)):
        name = "db"
    zero = min(ruler.zero, float(survey.channel.values.min()))  # lower if a noise floor was subtracted
    if wanted or name == "db":
        if name == "auto":
            name = "amplitude" if looks.is_amplitude else "intensity"
        scale = Scale.of(name, survey.found.typical, ruler.zero, ruler.one)
        return _in_logarithm(frames, Grain(scale=scale), zero if name == "intensity" else 0.0, most)

    def multiplies(favoured: bool) -> bool:
        return bool(fit_curve(survey.levels, zero, favoured=favoured).speckle)

    if not (multiplies(True) and multiplies(looks.has_few_looks)):
        return None
    leans_dark = looks.leaning.value > _LEANS_DARK
    if not (leans_dark or looks.has_few_looks):
        return None
    grain = _in_logarithm(frames, Grain(seems_amplitude=looks.is_amplitude), zero, most, is_sure=leans_dark)
    if min(grain.spectrum.neighbours) > OVERSAMPLED and not _shows_scene(survey.channel, zero):
        return None
    # The leaning must be the noise's own, and not that of a scene which has no calm place.
    return grain if looks.leaning.sigma**2 < _CALM * grain.curve.speckle else None


def _shows_scene(channel: Channel, zero: float) -> bool:
    """Whether contrast lasts to a larger scale. Without that, blurred speckle looks like crowded puncta."""

    def contrast(side: int) -> float:
        light = cut_patches(channel, side, _SQUARES).values.astype(float) - zero
        upper, lower = light[light.any(axis=(1, 2))].reshape(-1, 2, side * side // 2).sum(axis=2).T
        return float(np.mean(np.abs(upper - lower) / (upper + lower))) if upper.size else 0.0

    return contrast(4 * SIDE) > _LASTING * contrast(SIDE)


def _in_logarithm(
    frames: dict[int, Channel], scaled: Grain, zero: float, most: int, *, is_sure: bool = True
) -> Grain:
    """Unless it `is_sure` to be speckle, its correlation must pass as noise, as that of any grain must."""
    own = scaled.scale.intensity(frames[0].values)
    darkest, dark, typical, bright = quantiles(own[:, ::3, ::3].ravel(), 0, 0.1, 0.5, 0.9).tolist()
    faintest = min(_FAINTEST * (bright - zero), math.sqrt(_FAINTEST) * (dark - zero) or np.inf)
    shape = NoiseCurve(faintest**2 or 1, 0, zero, 1)
    inner = np.s_[:, TAIL_REACH:-TAIL_REACH, TAIL_REACH:-TAIL_REACH]
    logs = {
        at: Channel(
            shape.evened(scaled.scale.intensity(values))[inner], None if valid is None else valid[inner]
        )
        for at, (values, valid) in frames.items()
    }
    survey = Survey.of(logs[0], Sensor(), most, is_speckle=is_sure)
    level = fit_curve([one._replace(intensity=0.0) for one in survey.levels])
    found = replace(survey.found, curve=level, spectrum=survey.spectrum)
    if len(logs) > 1 and level:
        found = measure_in_frames(logs, found, Sensor(), most)
    return replace(
        scaled,
        curve=shape.times(level.floor),
        spectrum=survey.spectrum,
        darkest=darkest,
        typical=typical,
        span=bright - dark,
        frame_likeness=found.frame_likeness,
        stillness=found.stillness,
    )
