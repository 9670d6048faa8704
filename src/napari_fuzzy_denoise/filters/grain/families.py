"""Which channels are filtered together, and the components in which their detail is most compact."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.contract import Sample
from ...kernels.grain.patch import SIDE
from ...kernels.grain.planes import HALVING, mix_channels
from ...kernels.jit import Doubles, Flags, Floats
from ...noise_model.curve import NoiseCurve
from ...noise_model.diagnose import Diagnosis, patch_count
from ...noise_model.grain.levels import FINE, band_weights, measure_level
from ...noise_model.patches import cut_every, patch_step, transformed
from ...noise_model.spectrum import Spectrum

_FEWEST_SHARED = 24  # patches that must be usable in all channels, to tell how those are related
_MOSTLY_VALID = 0.8
_LARGEST_FAMILY = 256  # mixing costs the square of this; beyond it the cost is linear in bands
_RELATED = 0.15  # the likeness from which channels are filtered together
_MOSTLY_NOISE = 0.2  # the share of flat patches from which an image plainly shows its noise
_COARSE = np.isin(np.add.outer(np.arange(SIDE), np.arange(SIDE)).ravel(), (1, 2, 3))


@dataclass(frozen=True)
class Family:
    """Channels that are filtered together, and their noise at one scale."""

    channels: tuple[int, ...]
    curves: tuple[NoiseCurve, ...]
    spectrum: Spectrum
    unevenness: tuple[float, float]
    mixing: Floats  # (component, channel): orthonormal, the strongest component first
    sigmas: tuple[float, ...]  # of each component's noise, after stabilising
    frame_likeness: float = 0.0  # as in `Grain`
    stillness: float = 0.0
    pattern: float = 0.0

    def halved(self) -> "Family":
        spectrum, variance = self.spectrum.halved(HALVING)
        return replace(self, curves=tuple(curve.times(variance) for curve in self.curves), spectrum=spectrum)

    def stabilised(self, values: Floats) -> Floats:
        """Of (channel, y, x), which holds the family's channels only."""
        planes = [curve.stabilise(plane) for curve, plane in zip(self.curves, values, strict=True)]
        return planes[0][None] if len(planes) == 1 else np.stack(planes)

    def channel_shares(self, shares: Floats) -> Floats:
        """From each component's share of noise to each channel's, by where that channel's noise lies."""
        weights = (
            np.square(self.mixing * np.array(self.sigmas, np.float32)[:, None]) + np.finfo(np.float32).tiny
        )
        return replace(self, mixing=weights / weights.sum(axis=0)).mixed(shares, backwards=True)

    def mixed(self, planes: Floats, backwards: bool = False) -> Floats:
        """From channels to components, or back."""
        if len(planes) == 1:
            return planes
        out = np.zeros(planes.shape, np.float32)
        mix_channels(self.mixing.T.copy() if backwards else self.mixing, planes, out)
        return out


def find_families(sample: Sample, diagnosis: Diagnosis) -> list[Family]:
    """Sort the channels that have grain into families."""
    noisy = np.flatnonzero([bool(grain.curve) for grain in diagnosis.grains])
    families = []
    for members in _linked(diagnosis.likeness[np.ix_(noisy, noisy)] > _RELATED):
        for part in np.array_split(noisy[members], math.ceil(len(members) / _LARGEST_FAMILY)):
            families += _families_of(part.tolist(), sample, diagnosis)
    return families


def _families_of(channels: list[int], sample: Sample, diagnosis: Diagnosis) -> list[Family]:
    """One, unless the channels share too few pixels."""
    grains = [diagnosis.grains[channel] for channel in channels]
    spectrum = Spectrum.mixed([grain.spectrum for grain in grains], [1.0] * len(grains))
    least, most = np.median([grain.unevenness for grain in grains], axis=0).tolist()
    curves = tuple(grain.curve for grain in grains)
    family = Family(tuple(channels), curves, spectrum, (least, most), np.ones((1, 1), np.float32), (1.0,))
    along = [(grain.frame_likeness, grain.stillness, grain.pattern) for grain in grains]
    likeness, stillness, pattern = np.median(along, axis=0).tolist()
    family = replace(family, frame_likeness=likeness, stillness=stillness, pattern=pattern)
    if len(channels) == 1:
        return [family]
    coefficients = _stabilised_coefficients(sample, family)
    if coefficients.shape[1] < _FEWEST_SHARED:
        return [alone for channel in channels for alone in _families_of([channel], sample, diagnosis)]
    coarse = coefficients[:, :, _COARSE].reshape(len(channels), -1).astype(np.float64)
    mixing = np.linalg.eigh(coarse @ coarse.T)[1].T[::-1].astype(np.float32, order="C")
    sigmas = _sigmas(coefficients, mixing, spectrum)
    # What the channels share has then been taken for the scene.
    sigmas -= np.maximum(sigmas - 1, 0) * max(grain.sharp_scene for grain in grains) ** 0.5
    return [replace(family, mixing=mixing, sigmas=tuple(sigmas.tolist()))]


def _stabilised_coefficients(sample: Sample, family: Family) -> Floats:
    """(channel, patch, coefficient), for the patches that vary and are mostly valid in all its channels."""
    step = patch_step(sample.values[:, 0].shape, SIDE, patch_count(sample.channels))
    coefficients = []
    usable: Any = True
    for channel, curve in zip(family.channels, family.curves, strict=True):
        patches = cut_every(sample.values[:, channel], SIDE, step)
        coefficients.append(transformed(curve.stabilise(patches)).reshape(len(patches), SIDE * SIDE))
        usable &= coefficients[-1].any(axis=1)
        if sample.valid is not None:
            usable &= cut_every(sample.valid[:, channel], SIDE, step).mean(axis=(1, 2)) > _MOSTLY_VALID
    return np.stack([one[usable] for one in coefficients])


def _sigmas(coefficients: Floats, mixing: Floats, spectrum: Spectrum) -> Doubles:
    """The noise in each mixture of the channels: 1 if they share none.

    Fine texture that the channels share adds up just as shared noise does, so more than 1 needs evidence.
    """
    weights = band_weights(spectrum, SIDE)
    bands = np.einsum("cpk,cpk->pk", coefficients, coefficients, dtype=np.float64) @ weights
    level = measure_level(np.zeros(len(bands)), bands, 0, len(bands))
    fine = (
        coefficients[:, level.flattest][:, :, weights[:, FINE] > 0]
        .reshape(len(mixing), -1)
        .astype(np.float64)
    )
    fine /= np.maximum(np.linalg.norm(fine, axis=1, keepdims=True), np.finfo(float).tiny)
    sigmas = np.linalg.norm(mixing @ fine, axis=1)
    return sigmas if level.flat >= _MOSTLY_NOISE * len(bands) else np.minimum(sigmas, 1)


def _linked(pairs: Flags) -> list[list[int]]:
    """The sets that chains of pairs link."""
    labels = np.arange(len(pairs))
    for own, row in enumerate(pairs):
        if row.any():
            joined = np.isin(labels, [labels[own], *labels[row]])
            labels[joined] = labels[joined].min()
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
