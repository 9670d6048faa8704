"""Find which channels show the same detail, and the components in which that detail is most compact."""

import math
from dataclasses import dataclass

import numpy as np

from ...engine.contract import Sample
from ...kernels.jit import Doubles, Floats
from .fit import FREQUENCY, component_sigmas, cut_patches, fit_grain, transformed
from .model import Correlation, GrainModel, typical_correlation

_PATCHES = 6000  # read in each channel, and fewer where there are many channels
_FEWEST_PATCHES = 1500
_FEWEST_SHARED = 24  # patches that must be usable in all channels, to tell how those are related
_LARGEST_FAMILY = 256  # mixing costs the square of this; beyond it the cost is linear in bands
_RELATED = 0.3  # correlation of coarse detail from which channels are filtered together
_COARSE = np.isin(FREQUENCY, (1, 2, 3))


@dataclass(frozen=True)
class Family:
    """Channels that are filtered together."""

    channels: tuple[int, ...]
    mixing: Floats  # (component, channel): orthonormal, the strongest component first
    sigmas: tuple[float, ...]  # of each component's noise, after stabilising
    correlation: Correlation


def fit_models(sample: Sample) -> tuple[GrainModel, ...]:
    """Each channel's noise model, from that channel alone."""
    return tuple(
        fit_grain(
            sample.values[:, channel],
            None if sample.valid is None else sample.valid[:, channel],
            _most(sample),
        )
        for channel in range(sample.channels)
    )


def find_families(sample: Sample, models: tuple[GrainModel, ...]) -> tuple[Family, ...]:
    """Sort the channels that have noise into families."""
    noisy = [channel for channel, model in enumerate(models) if model.sigma > 0]
    if len(noisy) < 2:
        return tuple(_alone(channel, models) for channel in noisy)
    families = []
    for part in np.array_split(noisy, math.ceil(len(noisy) / _LARGEST_FAMILY)):
        coefficients = _stabilised_coefficients(sample, models, part.tolist())
        coarse = coefficients[:, :, _COARSE].reshape(len(part), -1).astype(np.float64)
        if coefficients.shape[1] < _FEWEST_SHARED:
            families += [_alone(channel, models) for channel in part.tolist()]
            continue
        covariance = coarse @ coarse.T / coarse.shape[1]
        for members in _related(covariance):
            channels = tuple(part[members].tolist())
            if len(channels) == 1:
                families.append(_alone(channels[0], models))
                continue
            mixing = (
                np.linalg.eigh(covariance[np.ix_(members, members)])[1].T[::-1].astype(np.float32, order="C")
            )
            correlation = typical_correlation([models[channel] for channel in channels])
            sigmas = component_sigmas(coefficients[members], mixing, correlation).tolist()
            families.append(Family(channels, mixing, tuple(sigmas), correlation))
    return tuple(families)


def _most(sample: Sample) -> int:
    return max(min(_PATCHES, 4 * _PATCHES // sample.channels), _FEWEST_PATCHES)


def _alone(channel: int, models: tuple[GrainModel, ...]) -> Family:
    return Family((channel,), np.ones((1, 1), np.float32), (1.0,), models[channel].correlation)


def _stabilised_coefficients(sample: Sample, models: tuple[GrainModel, ...], channels: list[int]) -> Floats:
    """(channel, patch, coefficient), for the patches that vary and are mostly valid in all these channels."""
    coefficients, usable = [], True
    for channel in channels:
        patches = cut_patches(sample.values[:, channel], _most(sample))
        coefficients.append(transformed(models[channel].stabilise(patches)).astype(np.float32))
        usable &= np.ptp(patches, axis=1) > 0
        if sample.valid is not None:
            usable &= cut_patches(sample.valid[:, channel], _most(sample)).mean(axis=1) > 0.8
    return np.stack([one[usable] for one in coefficients])


def _related(covariance: Doubles) -> list[list[int]]:
    """The sets of channels that chains of correlated pairs link."""
    spread = np.sqrt(np.maximum(covariance.diagonal() - 1, 0.5))  # of the detail, without the unit noise
    linked = np.abs(covariance) > _RELATED * np.outer(spread, spread)
    labels = np.arange(len(linked))
    for row in linked:
        if row.any():
            labels[np.isin(labels, labels[row])] = labels[row].min()
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
