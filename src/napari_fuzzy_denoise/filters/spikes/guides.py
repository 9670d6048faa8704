"""What other bands and other frames can tell about a channel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array, Doubles, Flags, Floats, Integers
from ...noise_model.numerics import quantiles
from .optics import ground_at

_SHOWN = 0.5  # of a pixel's height over its ground, from which the guide shows it too
_LEAST_EXPLAINED = 0.25  # of a channel's detail, for other bands to serve as its guide
_CONDITION = 1e-3  # bands that differ by less count as one


class Guide(NamedTuple):
    """What other bands or frames say a plane's detail should be."""

    values: Floats
    frames: dict[int, Floats]  # by offset, if the guide is made of frames
    # If it is made of bands: each, and the factor from its detail to the plane's.
    bands: tuple[tuple[Floats, float], ...] = ()

    def shows(self, plane: Floats, pixels: Integers) -> Flags:
        own, guides = (one.take(pixels) - ground_at(one, pixels) for one in (plane, self.values))
        return guides * own > _SHOWN * own**2


@dataclass(frozen=True)
class Blend:
    """The weights with which some planes best give a channel's detail; none if they do not help."""

    weights: tuple[float, ...] = ()
    factors: tuple[float, ...] = ()  # that would bring each plane's detail alone to the channel's size

    def of(self, planes: Sequence[Floats]) -> Guide:
        total = np.zeros_like(planes[0])
        for weight, plane in zip(self.weights, planes, strict=True):
            total += np.float32(weight) * plane
        return Guide(total, {}, tuple(zip(planes, self.factors, strict=True)))


def detail(plane: Floats, points: Integers, kept: float) -> Doubles:
    """Differences from the median of the four nearest neighbours, clipped beyond the share `kept`."""
    width = plane.shape[1]
    around = plane.take(points + np.array([[-width], [-1], [1], [width]])).astype(float)
    differences = plane.take(points) - (around.sum(axis=0) - around.max(axis=0) - around.min(axis=0)) / 2
    limit = quantiles(np.abs(differences), kept)[0]
    return differences.clip(-limit, limit)


def fit_blend(own: Doubles, others: Doubles) -> Blend:
    """Regress a channel's detail on the rows of `others`, if they explain enough of it."""
    if not others.size or not own.any():
        return Blend()
    weights = np.linalg.lstsq(others.T, own, rcond=_CONDITION)[0]
    left = float(np.linalg.norm(own - weights @ others) / np.linalg.norm(own))
    factors = np.sign(others @ own) * np.linalg.norm(own) / np.linalg.norm(others, axis=1)
    return (
        Blend(tuple(weights.tolist()), tuple(factors.tolist())) if left**2 < 1 - _LEAST_EXPLAINED else Blend()
    )


def median_of(frames: Sequence[Floats]) -> Array:
    """The median across a few frames; for so few, exchanging whole frames beats sorting each pixel."""
    ordered = list(frames)
    for end in range(len(ordered), 1, -1):
        for i in range(1, end):
            ordered[i - 1 : i + 1] = np.minimum(*ordered[i - 1 : i + 1]), np.maximum(*ordered[i - 1 : i + 1])
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
