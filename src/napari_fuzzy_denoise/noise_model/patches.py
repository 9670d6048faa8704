"""Square patches of one channel, and their cosine transform."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..engine.contract import Sample
from ..kernels.jit import Array, Doubles, Flags, Floats

_LEAST_KNOWN = 0.3  # of a patch's samples, for it to be read at all


class Channel(NamedTuple):
    """One channel of a sample, as (part, y, x)."""

    values: Floats
    valid: Flags | None

    @classmethod
    def of(cls, sample: Sample, number: int) -> "Channel":
        valid = None if sample.valid is None else sample.valid[:, number]
        return cls(sample.values[:, number], None if valid is None or valid.all() else valid)

    @classmethod
    def in_frames(cls, sample: Sample, number: int) -> dict[int, "Channel"]:
        """By offset: the sample's own at 0, and then that of each other frame."""
        others = {at: replace(sample, values=values, valid=valid) for at, values, valid in sample.others}
        return {at: cls.of(frame, number) for at, frame in {0: sample, **others}.items()}


class Patches(NamedTuple):
    values: Floats  # (patch, y, x)
    known: Floats  # the share of each that is valid
    means: Doubles
    independent: float  # the share of their samples that is not also in another patch

    def where(self, chosen: Array) -> "Patches":
        return Patches(self.values[chosen], self.known[chosen], self.means[chosen], self.independent)


@functools.cache
def cosines(side: int) -> Doubles:
    """The orthonormal DCT, as (frequency, position)."""
    positions = np.arange(side)
    basis = np.cos(np.pi * np.outer(positions, positions + 0.5) / side)
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def patch_step(shape: tuple[int, ...], side: int, most: int) -> int:
    """Odd, so that it does not fall in with JPEG's blocks, a sensor's tiles or an enlarged image's pixels."""
    parts, height, width = shape
    places = parts * max(height - side + 1, 0) * max(width - side + 1, 0)
    return max(side // 4, math.ceil(math.sqrt(places / most))) | 1


def cut_every(planes: Array, side: int, step: int) -> Array:
    """Patches of (part, y, x), as (patch, y, x)."""
    if min(planes.shape[1:]) < side:
        return np.empty((0, side, side), planes.dtype)
    return sliding_window_view(planes, (side, side), axis=(1, 2))[:, ::step, ::step].reshape(-1, side, side)


def cut_patches(channel: Channel, side: int, most: int) -> Patches:
    """Up to about `most` patches, evenly spread over the valid samples, and none with many holes."""
    valid_share = 1.0 if channel.valid is None else max(float(channel.valid.mean()), 1 / 16)
    step = patch_step(channel.values.shape, side, round(most / valid_share))
    values = cut_every(channel.values, side, step)
    means = values.reshape(len(values), side * side).mean(axis=1, dtype=np.float64)
    patches = Patches(values, np.ones(len(values), np.float32), means, min(step / side, 1) ** 2)
    if channel.valid is None:
        return patches
    known = cut_every(channel.valid, side, step).mean(axis=(1, 2), dtype=np.float32)
    usable = known > _LEAST_KNOWN
    if usable.any():
        usable &= known >= np.median(known[usable])
    return patches._replace(known=known).where(usable)


def transformed(patches: Floats) -> Floats:
    """(patch, along x, along y): DCT coefficients, but for the mean. They are 0 for a constant patch."""
    count, side, _ = patches.shape
    basis = cosines(side).T.astype(np.float32)
    along_x = ((patches - patches[:, :1, :1]).reshape(-1, side) @ basis).reshape(count, side, side)
    return (along_x.swapaxes(1, 2).reshape(-1, side) @ basis).reshape(count, side, side)


def powers_of(patches: Patches) -> Doubles:
    """(patch, coefficient). Filled holes carry next to no noise, so the rest counts for more."""
    coefficients = transformed(patches.values).reshape(len(patches.values), patches.values.shape[1] ** 2)
    return np.square(coefficients, dtype=np.float64) / patches.known[:, None]
