"""Faults of a result that no single place shows, but all places together do."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..kernels.jit import Array, Flags
from ..noise_model.numerics import MAD_TO_SIGMA

_SURE = 5.0  # standard errors
_LEAST_SHIFT = 0.01  # of the light above the darkest level, and as much of the span
_SPIKE = 4.0  # in σ: changes beyond this may be spikes, whose removal rightly moves the mean
_BEYOND = (3.0, 0.01)  # σ, and of the span: the truth itself can lie so far outside the noisy image's range
_LEAST_LEAK = 0.08  # of what the result has in common with the other channel
_PILE, _FINE_STEPS = 2.0, 2  # times the pixels on the next values; and the values within one σ
_MOSTLY_CLIPPED = 0.15  # clipping so many pixels moves the mean by about a tenth of σ
_BLOCK = 16  # pixels, beyond which errors count as independent
_EVENT, _FEWEST_EVENT_PIXELS = 5.0, 100  # σ of a blurred change from one frame to the next
_LEAST_KEPT = 0.75  # of such changes. The truth keeps 0.9, since chance lifts some over the threshold


class Worst(NamedTuple):
    """A fault's size, which is 0 if it is absent, and where it is plainest."""

    strength: float = 0.0
    row: int = 0
    column: int = 0

    @classmethod
    def of(cls, strength: float, plane: Array) -> "Worst":
        row, column = np.unravel_index(plane.argmax(), plane.shape)
        return cls(float(strength), int(row), int(column))


def mean_shift(before: Array, after: Array, valid: Flags) -> Worst:
    """As a share of the mean. Removing spikes rightly moves it, and radar keeps that of the intensity."""
    change, light = after - before, after[valid]
    least = _LEAST_SHIFT * (light.mean() - np.quantile(light, 0.01) + np.ptp(light)) / 2
    sigma = MAD_TO_SIGMA * np.median(np.abs(change[valid]))
    for limit in (np.inf, _SPIKE * sigma, 2 * sigma):
        mean, error = _mean_and_error(change, valid & (np.abs(change) <= limit))
        if abs(mean) <= max(least, _SURE * error):
            return Worst()
    shift, top = change[valid].mean(), max(before.max(), after.max())
    for old, new in (np.square([before, after]), 10 ** ((np.array([before, after]) - top) / 10)):
        if shift > 0 and abs(new[valid].mean() / old[valid].mean() - 1) < _LEAST_SHIFT:
            return Worst()
    plainest = _blurred(change * np.sign(shift), 4) * valid
    return Worst.of(abs(shift) / (np.abs(before[valid]).mean() or 1), plainest)


def clipped_noise(before: Array, after: Array, valid: Flags) -> Worst:
    """The share of pixels that lie on a limit, in ground that does not. No filter can undo that bias.

    Counts of 0 among a few photons are no clipping: they have few values beside them.
    """
    values, counts = np.unique(before[valid], return_counts=True)
    sigma, clipped = np.std((before - after)[valid]), np.zeros_like(valid)
    for end, inwards in ((0, 1), (-1, -1)):
        nearby = np.abs(values - values[end]) < sigma
        is_pile = counts[end] > _PILE * counts[end + inwards :: inwards][:2].max(initial=0)
        if is_pile and (nearby.sum() > _FINE_STEPS or end):
            clipped |= valid & (before == values[end]) & (np.abs(after - before) > sigma / 4)
    share = clipped.sum() / valid.sum()
    return Worst.of(share, _blurred(1.0 * clipped, 4)) if share > _MOSTLY_CLIPPED else Worst()


def out_of_range(before: Array, after: Array, valid: Flags, sigma: Array) -> Worst:
    """The number of pixels far outside the range that the image had."""
    low, high = before[valid].min(), before[valid].max()
    beyond = np.maximum(after - high, low - after) - _BEYOND[0] * sigma - _BEYOND[1] * (high - low)
    return Worst.of(int(np.count_nonzero(beyond[valid] > 0)), np.where(valid, beyond, -np.inf))


def channel_leak(before: Array, after: Array, valid: Flags, sigma: Array, others: Sequence[Array]) -> Worst:
    """The share of what the result has in common with another channel, that the image did not have.

    One ghost is lost in the noise. All of them together make the change resemble that channel.
    """
    change = after - before
    change, own = _band_pass(np.where(np.abs(change) < _SPIKE * sigma, change, 0)), _band_pass(after)
    found = [Worst()]
    for other in map(_band_pass, others):
        shared = np.mean((own * other)[valid])
        gained, error = _mean_and_error(change * other * np.sign(shared), valid)
        if gained > max(_SURE * error, _LEAST_LEAK * abs(shared)):
            found.append(
                Worst.of(min(gained / abs(shared), 1), _blurred(change * other * np.sign(shared), 2) * valid)
            )
    return max(found)


def shrunken_events(before: Array, after: Array, valid: Flags) -> tuple[Worst, int]:
    """Of (frame, y, x): the share of plain changes between frames that is lost, and the worst frame."""
    known = valid[1:] & valid[:-1]
    removed, kept = (np.diff(np.where(valid, one, 0), axis=0) * known for one in (before - after, after))
    sigma = (
        np.sqrt(_blurred(np.median(removed**2, axis=0), 3))
        + np.sqrt(_blurred(np.mean(removed**2, axis=0), 3)) / 2
    )
    # A hit is an event too, but a sharp one.
    removed, kept = _blurred(removed.clip(-_SPIKE * sigma, _SPIKE * sigma), 2), _blurred(kept, 2)
    usable = known & (sigma > 0)
    if not usable.any():
        return Worst(), 0
    sigma = np.where(sigma > 0, sigma, np.inf)
    sigma *= MAD_TO_SIGMA * np.median(np.abs(removed / sigma)[usable]) or np.inf
    removed, raw = removed / sigma, (removed + kept) / sigma
    events = usable & (np.abs(raw) > _EVENT)
    losses = removed * raw * events
    lost = losses.sum() / np.square(raw[events]).sum() if events.sum() > _FEWEST_EVENT_PIXELS else 0
    frame = int(losses.max(axis=(1, 2)).argmax())
    return Worst.of(lost * (lost > 1 - _LEAST_KEPT), losses[frame]), frame + 1


def _blurred(planes: Array, sigma: float) -> Array:
    return np.asarray(ndimage.gaussian_filter(planes, sigma, axes=(-2, -1)))


def _band_pass(plane: Array) -> Array:
    return _blurred(plane, 1) - _blurred(plane, 4)


def _mean_and_error(plane: Array, where: Flags) -> tuple[float, float]:
    """The error comes from the scatter between blocks, so it holds for correlated noise too."""
    rows, columns = np.nonzero(where)
    blocks = rows // _BLOCK * plane.shape[1] + columns // _BLOCK
    mean = float(plane[where].mean()) if len(rows) else math.inf
    return mean, float(np.linalg.norm(np.bincount(blocks, plane[where] - mean)) / max(len(rows), 1))
