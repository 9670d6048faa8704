"""What other bands and other frames can tell about a channel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array, Doubles, Floats, Integers
from .survey import quantiles


class Guide(NamedTuple):
    """What other bands or frames say a plane's detail should be."""

    values: Floats
    frames: dict[int, Floats]  # by offset, if the guide is made of frames
    bands: tuple[
        tuple[Floats, float], ...
    ] = ()  # if made of bands: each, and its detail's factor to the plane's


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


def most_alike(details: Doubles) -> tuple[tuple[int, ...], ...]:
    """For each row of `details`, the two others that correlate best with it. Mere copies tell nothing."""
    sizes = np.linalg.norm(details, axis=1, keepdims=True)
    unit = details / np.where(sizes > 0, sizes, 1)
    likeness = np.abs(unit @ unit.T).round(6)
    useful = (likeness > max(0.02, 3 / details.shape[1] ** 0.5)) & (likeness < 0.99999)
    ranked = np.argsort(-likeness * useful, axis=1, kind="stable")[:, :2]
    return tuple(tuple(int(other) for other in row if useful[own, other]) for own, row in enumerate(ranked))


def fit_blend(own: Doubles, others: Doubles) -> Blend:
    """Regress a channel's detail on the rows of `others`, if they explain at least a quarter of it."""
    if not others.size or not own.any():
        return Blend()
    weights = np.linalg.lstsq(others.T, own, rcond=1e-3)[0]
    left = float(np.linalg.norm(own - weights @ others) / np.linalg.norm(own))
    factors = np.sign(others @ own) * np.linalg.norm(own) / np.linalg.norm(others, axis=1)
    return Blend(tuple(weights.tolist()), tuple(factors.tolist())) if left**2 < 0.75 else Blend()


def median_of(frames: Sequence[Floats]) -> Array:
    """The median across a few frames; for so few, exchanging whole frames beats sorting each pixel."""
    ordered = list(frames)
    for end in range(len(ordered), 1, -1):
        for i in range(1, end):
            ordered[i - 1 : i + 1] = np.minimum(*ordered[i - 1 : i + 1]), np.maximum(*ordered[i - 1 : i + 1])
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
