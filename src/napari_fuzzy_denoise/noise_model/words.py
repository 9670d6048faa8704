"""The diagnosis in a user's words: a sentence first, and numbers after."""

import numpy as np

from .diagnose import Diagnosis
from .grain.frames import RELATED_FRAMES
from .grain.measure import Grain
from .spectrum import Spectrum

_NOTABLE_CORRELATION = 0.1
_NOTABLE_UNEVENNESS = 1.15
_NOTABLE_DOUBT = 0.5


def describe_grain(diagnosis: Diagnosis) -> str:
    """Such as "Found grain that grows with brightness, as shot noise does: σ 3.1 at the median intensity"."""
    noisy = [
        pair for pair in zip(diagnosis.grains, diagnosis.units.scale.tolist(), strict=True) if pair[0].curve
    ]
    if not noisy:
        return "Found no grain"
    grains = [grain for grain, _ in noisy]
    traits = []
    numbers = [f"σ {span_of([grain.sigma / scale for grain, scale in noisy])}"]
    if gains := [grain.curve.gain / scale for grain, scale in noisy if grain.curve.gain > 0]:
        traits.append("grows with brightness like shot noise")
        numbers = [f"{numbers[0]} at the median intensity", f"gain {span_of(gains)}"]
    neighbours = Spectrum.mixed([grain.spectrum for grain in grains], [1.0] * len(grains)).neighbours
    axes = zip(("rows", "columns"), neighbours, strict=True)
    if along := [f"{value:.2f} along {name}" for name, value in axes if value >= _NOTABLE_CORRELATION]:
        traits.append("is shared by neighbouring pixels")
        numbers.append(f"correlation {' and '.join(along)}")
    least, most = np.sqrt([grain.unevenness for grain in grains]).T
    if most.max() > _NOTABLE_UNEVENNESS * least.min():
        traits.append("varies across the image")
        numbers.append(f"locally {least.min():.1f} to {most.max():.1f} times that σ")
    kind = f" that {listed(traits)}" if traits else ""
    return f"Found grain{kind} ({', '.join(numbers)})"


def describe_cautions(diagnosis: Diagnosis) -> list[str]:
    """Sentences on what was treated specially, and on what is in doubt."""
    sentences = []
    if diagnosis.is_stack and any(grain.curve for grain in diagnosis.grains):
        sentences.append(_describe_frames(diagnosis.grains))
    if diagnosis.is_mosaic:
        sentences.append("This is a raw colour mosaic, so each colour site is filtered with its own kind.")
    if any(diagnosis.padding):
        sentences.append("Areas of one constant value are taken for padding, and left as they are.")
    if any(sensor.photon for sensor in diagnosis.sensors):
        sentences.append("Lone bright pixels are taken for single photons, and not for spikes.")
    if any(grain.doubt > _NOTABLE_DOUBT for grain in diagnosis.grains):
        sentences.append(
            "Part of the pattern could be texture, so less is removed. If it is noise, raise strength."
        )
    return sentences


def _describe_frames(grains: tuple[Grain, ...]) -> str:
    likeness, pattern = np.median([(one.frame_likeness, one.pattern) for one in grains if one.curve], axis=0)
    if likeness <= RELATED_FRAMES:
        return (
            "Neighbouring planes show different things or the same noise, so they share only this estimate."
        )
    fixed = f" A pattern {pattern**0.5:.1f} times as strong is fixed to the sensor." if pattern else ""
    return f"Neighbouring planes are alike ({likeness:.2f}), and are used.{fixed}"


def listed(parts: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def span_of(values: list[float]) -> str:
    """Such as "3.1", or "3.1 to 1250"."""
    ends = (f"{float(f'{value:.3g}'):g}" for value in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))
