"""Find and remove sparse detector spots in one channel: hot and dead pixels, clusters and short tracks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels import spike_spots as kernels
from ..kernels.jit import Array, Doubles, Flags, Floats, Integers
from .spike_survey import Grain

_REACHES = (20, 5)  # how far a cluster may extend from its seed, in the first pass and the second
HALO = sum(2 * reach + 4 for reach in _REACHES)
U = dict(wide=0.,wides=1.,ax=.3,di=0.,two=-.05,w2=.3,nx=1/6,fl=1.,lam=.25,pw=1.,go=4,local=1.,strict=8.,bold=4.5,blur=.48,blurs=.62,mid=.3,pen=1.5,rim=1.5)


def stencil(wide) -> Floats:
    a, d, t = U["ax"], U["di"], U["two"]
    s = -np.array([[0, 0, t, 0, 0], [0, d, a, d, 0], [t, a, 0, a, t], [0, d, a, d, 0], [0, 0, t, 0, 0]]) / (4 * (a + d + t))
    s = (1 - wide) * s - wide / 24
    s[2, 2] = 1
    return s.astype(np.float32)


@dataclass(frozen=True)
class SpotModel:
    grain: Grain
    thresholds: tuple[float, float]  # the score at which a bright and a dark cluster is as likely a spot as not


class Guide(NamedTuple):
    """What other bands or frames say the plane's detail should be."""

    values: Floats
    grain_ratio: float  # the noise of the plane less the guide, over that of the plane
    frames: dict[int, Floats]  # by offset, if the guide is made of frames


class Spots(NamedTuple):
    """The members of clusters, each with its cluster's seed and score."""

    seeds: Integers
    pixels: Integers
    excess: Doubles
    score: Doubles
    certainty: Doubles

    def where(self, chosen: Array) -> "Spots":
        return Spots(*(column[chosen] for column in self))


def _blur(plane: Floats, seeds: Integers, signs: Array) -> Doubles:
    """The share of a peak's height that is left one pixel away, in the direction in which it falls fastest.

    For a Gaussian of width σ this is exp(-1 / 2σ²), wherever its centre lies within the pixel.
    """
    width = plane.shape[1]
    ring = np.array([dy * width + dx for dy in (-4, 0, 4) for dx in (-4, 0, 4) if dy or dx])
    around = np.sort(plane.take(seeds[:, None] + ring) * signs[:, None], axis=1)
    base = (around[:, 3].astype(float) + around[:, 4]) / 2

    def height(offset: int) -> Doubles:
        return np.maximum(plane.take(seeds + offset) * signs - base, 0)

    axes = np.minimum(height(-1) * height(1), height(-width) * height(width))
    diagonals = np.minimum(height(-1 - width) * height(1 + width), height(1 - width) * height(width - 1))
    peak = height(0) ** 2 + 1e-300
    return np.where(height(0) > 0, np.sqrt(np.minimum(axes / peak, 1)), 0) if diagonals.size else axes


def _moves(plane: Floats, guide: Guide, seeds: Integers, signs: Array) -> Flags:
    """Whether two other frames show a like peak on a straight path through each seed."""
    pair = next((pair for pair in ((1, -1), (1, 2), (-1, -2)) if set(pair) <= guide.frames.keys()), None)
    if pair is None:
        return np.zeros(seeds.size, bool)
    width = plane.shape[1]
    steps = np.array([dy * width + dx for dy in range(-4, 5) for dx in range(-4, 5) if dy or dx])
    slack = np.array([dy * width + dx for dy in (-1, 0, 1) for dx in (-1, 0, 1)])

    def excess(frame: Floats, places: Integers) -> Floats:
        return (frame.take(places, mode="clip") - guide.values.take(places, mode="clip")) * signs[:, None]

    own = excess(plane, seeds[:, None])
    first = excess(guide.frames[pair[0]], seeds[:, None] + steps)
    onward = seeds + steps[first.argmax(axis=1)] * pair[1] * pair[0]
    second = excess(guide.frames[pair[1]], onward[:, None] + slack)
    shares = np.array([first.max(axis=1), second.max(axis=1)])
    return ((shares > 0.5 * own[:, 0]) & (shares < 2 * own[:, 0])).all(axis=0)


def find_spots(
    plane: Floats, model: SpotModel, guide: Guide | None, reach: int, near: Flags | None = None
) -> Spots:
    """Every cluster that scores above its threshold. With `near`, only from seeds where that is true."""
    width, grain = plane.shape[1], model.grain
    tune = np.array([U[k] for k in ("w2", "nx", "fl", "lam", "pw", "go")], np.float32)
    residual = kernels.residuals(plane, stencil(U["wide"]))
    least = 0.7 * min(model.thresholds)
    seeds = kernels.find_seeds(residual, least * grain.variance**0.5, max(reach + 4, 7))
    if near is not None:
        seeds = seeds[near.take(seeds)]
    peaks = residual.take(seeds)
    signs = np.sign(peaks)
    thresholds = np.where(peaks > 0, *model.thresholds)
    noise = grain.sigma(plane.take(seeds) - (1 - U["mid"]) * peaks)

    def grow(field: Floats, chosen: Flags, noise: Doubles, bluntest: float, handicap: Array, wide=U["wide"]) -> Spots:
        chosen = np.flatnonzero(chosen & (np.abs(field.take(seeds)) > 0.7 * thresholds * noise))
        floors = np.maximum(noise[chosen], U["local"] * kernels.surroundings(field.ravel(), seeds[chosen], width))
        strengths = np.abs(field.take(seeds[chosen])) / floors
        strong = strengths > 0.7 * thresholds[chosen]
        chosen, floors, strengths = chosen[strong], floors[strong], strengths[strong]
        blurred = _blur(plane, seeds[chosen], signs[chosen]) > bluntest
        limits = np.where(blurred, 2, np.minimum(8 + 2 * strengths, kernels.MOST_MEMBERS)).astype(np.int64)
        table = kernels.grow_spots(
            field.ravel(), width, stencil(wide), seeds[chosen], floors.astype(np.float32), limits, reach, tune
        )
        owner = table[:, kernels.SEED].astype(np.int64)
        score = table[:, kernels.SCORE] / (handicap[chosen] * np.where(blurred, U["pen"], 1))[owner]
        pixels = table[:, kernels.PIXEL].astype(np.int64)
        spots = Spots(seeds[chosen][owner], pixels, table[:, kernels.EXCESS], score, table[:, kernels.CERTAINTY])
        return spots.where((score > thresholds[chosen][owner]) & (spots.certainty > U["rim"]))

    even = np.ones(seeds.size)
    if guide is None:
        return grow(residual, even > 0, noise, U["blur"], even)

    wide = U["wides" if guide.frames else "wide"]
    unexplained = kernels.residuals(plane - guide.values, stencil(wide))
    repeats = unexplained.take(seeds) * signs < 0.5 * np.abs(peaks)
    still = ~_moves(plane, guide, seeds, signs)
    guided = grow(unexplained, ~repeats & still, noise * guide.grain_ratio, U["blurs" if guide.frames else "blur"], even, wide)
    # What repeats in other frames is a hot pixel; what repeats in other bands is nearly always real.
    handicap = np.where(repeats & (not guide.frames), 3.0, 1.0)
    alone = grow(residual, still & ~np.isin(seeds, guided.seeds), noise, U["blur"], handicap)
    return Spots(*map(np.concatenate, zip(guided, alone, strict=True)))


def subtract(spots: Spots, model: SpotModel, values: Floats, membership: Floats) -> None:
    """Take the spots out of `values`. A pixel that several clusters claim follows the best of them."""
    order = np.lexsort((-spots.score, spots.pixels))
    spots = spots.where(order[np.diff(spots.pixels[order], prepend=-1) > 0])
    odds = np.square(np.square(np.square(spots.score / np.where(spots.excess > 0, *model.thresholds))))
    own_odds = np.square(np.square(spots.certainty / U["rim"]))
    degree = 1 / (1 + 1 / odds) / (1 + 1 / own_odds)
    values.put(spots.pixels, values.take(spots.pixels) - spots.excess)
    membership.put(spots.pixels, np.maximum(membership.take(spots.pixels), degree))


def remove_spots(values: Floats, membership: Floats, model: SpotModel, guide: Guide | None) -> None:
    """Remove spots in place. The second pass finds those that a stronger neighbour hid."""
    first = find_spots(values, model, guide, _REACHES[0])
    if first.pixels.size:
        subtract(first, model, values, membership)
        near = np.zeros(values.shape, bool)
        window = (np.arange(-5, 6)[:, None] * values.shape[1] + np.arange(-5, 6)).ravel()
        near.put(np.unique(first.seeds)[:, None] + window, True)
        subtract(find_spots(values, model, guide, _REACHES[1], near), model, values, membership)


def fit_spots(
    plane: Floats, inside: Flags, grain: Grain, guide: Guide | None, sensitivity: float, signs: Sequence[int]
) -> tuple[SpotModel, tuple[float, float]]:
    """Choose thresholds, and return the shares of pixels under bright and dark spots.

    Where unmistakable spots are common, a doubtful cluster is probably one too, so the threshold falls.
    """
    strict, bold = (tuple(U[k] / sensitivity**0.5 if s in signs else np.inf for s in (1, -1)) for k in ("strict", "bold"))
    spots = find_spots(plane, SpotModel(grain, bold), guide, 5)
    spots = spots.where(inside.take(spots.seeds) & inside.take(spots.pixels))
    area, thresholds, shares = max(np.count_nonzero(inside), 1), [], []
    for sign, highest, lowest in zip((1, -1), strict, bold, strict=True):
        own = spots.where(spots.excess * sign > 0)
        sure, all_ = np.unique(own.seeds[own.score > 1.25 * highest]).size, np.unique(own.seeds).size
        plenty = np.clip(np.log10(max(sure - 1, 1e-9) / area / 3e-5), 0, 1) * min(1, 3 * sure / max(all_, 1))
        thresholds.append(float(highest * (U["bold"] / U["strict"]) ** plenty))
        shares.append(np.unique(own.pixels[own.score > thresholds[-1]]).size / area)
    return SpotModel(grain, (thresholds[0], thresholds[1])), (shares[0], shares[1])
