"""Find and remove sparse detector spots in one channel: hot and dead pixels, clusters and short tracks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels import spike_spots as kernels
from ..kernels.jit import Array, Doubles, Flags, Floats, Integers
from .spike_guides import Guide, median_of
from .spike_survey import ROUNDING, Grain

# A cluster's score must exceed the first of these in an image without plain spots, and the second in one full
# of them.
_STRICT, _BOLD = 8.0, 4.8
_SEED_SHARE = 0.7  # of the threshold, that a single pixel must reach for its cluster to be tried
_SHARP = 0.48  # the most `_blur` of a spot: that of a Gaussian with σ = 0.83 pixels
_LEAST_CERTAINTY = 2.0  # a member that stands out less is left as it is
_THICKEST = 5  # pixels; anything broader is an object or a saturated region

Bounds = tuple[int, int, int, int]  # the plane's first and last row and column, in the array at hand


def halo(reaches: Sequence[int]) -> int:
    """How far a result depends on the input, after a pass for each of `reaches`."""
    return sum(2 + reach + _margin(reach) for reach in reaches)


def _margin(reach: int) -> int:
    """How far around a seed is read: 4 beyond its cluster, and 9 for its surroundings and for motion."""
    return max(reach + 4, 9)


def _window(radius: int, width: int, step: int = 1) -> Integers:
    """The flat offsets of a square window."""
    span = np.arange(-radius, radius + 1, step)
    return (span[:, None] * width + span).ravel()


def _stencil(averaging: float) -> Floats:
    """A pixel less its prediction, which goes from one that follows curves (0) to the 5 x 5 mean (1)."""
    curved = np.zeros((5, 5))
    curved[2] = curved[:, 2] = (0.05, -0.3, 0, -0.3, 0.05)
    stencil = (1 - averaging) * curved - averaging / 24
    stencil[2, 2] = 1
    return stencil.astype(np.float32)


@dataclass(frozen=True)
class SpotModel:
    grain: Grain
    thresholds: tuple[
        float, float
    ]  # the score at which a bright and a dark cluster is as likely a spot as not
    reaches: tuple[int, ...]  # for each pass, how far a cluster may extend from its seed


class Spots(NamedTuple):
    """The members of clusters, each with its cluster's seed and score. Pixels are flat indices."""

    seeds: Integers
    pixels: Integers
    excess: Doubles
    score: Doubles
    certainty: Doubles

    def where(self, chosen: Array) -> "Spots":
        return Spots(*(column[chosen] for column in self))


def _blur(plane: Floats, seeds: Integers, signs: Array) -> Doubles:
    """The share of a peak's height that is left one pixel away, along the axis on which it falls faster.

    For a Gaussian of width σ this is exp(-1 / 2σ²), wherever its centre lies within the pixel.
    """
    width = plane.shape[1]
    around = np.sort(plane.take(seeds[:, None] + np.delete(_window(4, width, 4), 4)), axis=1)
    base = (around[:, 3].astype(float) + around[:, 4]) / 2
    cross = plane.take(seeds + np.array([[0], [-1], [1], [-width], [width]]))
    peak, left, right, above, below = np.maximum((cross - base) * signs, 0)
    flank = np.sqrt(np.minimum(left * right, above * below))
    return np.minimum(flank, peak) / np.where(peak > 0, peak, 1)


def _without_broad(spots: Spots, width: int) -> Spots:
    """Drop the clusters whose upper half covers more than a spot or a track can."""
    if not spots.seeds.size:
        return spots
    is_first = np.diff(spots.seeds, prepend=-1) != 0
    starts, cluster, size = np.flatnonzero(is_first), np.cumsum(is_first) - 1, np.abs(spots.excess)
    area = np.add.reduceat(size > np.maximum.reduceat(size, starts)[cluster] / 2, starts)
    extents = [
        np.maximum.reduceat(v, starts) - np.minimum.reduceat(v, starts) for v in divmod(spots.pixels, width)
    ]
    return spots.where((area <= np.maximum(_THICKEST**2, 3 * np.hypot(*extents)))[cluster])


class _Search:
    """One pass over a plane: the pixels that stand out, and the clusters that grow from them."""

    def __init__(
        self, plane: Floats, model: SpotModel, reach: int, bounds: Bounds, near: Flags | None
    ) -> None:
        self.plane, self.grain, self.reach, self.bounds = plane, model.grain, reach, bounds
        self.stencil = _stencil(0.45 * model.grain.whiteness)
        self.residual = kernels.residuals(plane, self.stencil)
        least = _SEED_SHARE * min(model.thresholds) * model.grain.variance**0.5
        seeds = kernels.find_seeds(self.residual, least, 4)
        seeds = seeds if near is None else seeds[near.take(seeds)]
        peaks = self.residual.take(seeds)
        thresholds = np.where(peaks > 0, *model.thresholds)
        # Noise is taken a little way up the peak, since photons' tail is longer than a Gaussian's.
        noise = model.grain.sigma(plane.take(seeds) - 0.85 * peaks)
        kept = np.flatnonzero(np.abs(peaks) > _SEED_SHARE * thresholds * noise)

        blur = _blur(plane, seeds[kept], np.sign(peaks[kept]))
        self.blurred = np.zeros(plane.size, bool)
        self.blurred[seeds[kept][blur > _SHARP]] = True
        (height, width), (y, x) = plane.shape, divmod(seeds[kept], plane.shape[1])
        inner = np.minimum.reduce([y, x, height - 1 - y, width - 1 - x]) >= _margin(reach)
        self.seeds, self.peaks, self.thresholds, self.noise = (
            v[kept[inner]] for v in (seeds, peaks, thresholds, noise)
        )
        self.signs, self.blur = np.sign(self.peaks), blur[inner]

    def grow(self, residual: Floats, stencil: Floats, tried: Flags, noise: Doubles, handicap: Array) -> Spots:
        """The clusters around the `tried` seeds whose score, divided by `handicap`, is above the threshold."""
        width, texture = self.plane.shape[1], self.grain.texture
        room = np.abs(residual.take(self.seeds)) / (_SEED_SHARE * self.thresholds)
        kept = np.flatnonzero(tried & (room > noise))
        floors = np.maximum(noise[kept], kernels.surroundings(residual.ravel(), self.seeds[kept], width))
        kept, floors = kept[room[kept] > floors], floors[room[kept] > floors]
        seeds = self.seeds[kept]

        # A blurred peak is real, though a spike of a pixel or two may sit on it.
        blur = self.blur[kept]
        most = np.minimum(8 + 4 * np.abs(residual.take(seeds)) / floors, kernels.MOST_MEMBERS)
        limits = np.where(blur > _SHARP, 2, most).astype(np.int64)
        costs = 0.18 + 0.12 * texture, 0.03 * (1 - texture)
        table = kernels.grow_spots(
            residual.ravel(),
            width,
            self.bounds,
            stencil,
            seeds,
            floors,
            limits,
            self.reach,
            costs,
            self.blurred,
        )
        owners, pixels = table[:2].astype(np.int64)
        doubt = handicap[kept] * np.where(blur > _SHARP, 1.5, 1) * (1 + texture * (0.35 + 1.5 * blur))
        spots = Spots(seeds[owners], pixels, table[2], table[3] / doubt[owners], table[4])
        passed = (spots.score > self.thresholds[kept][owners]) & (spots.certainty > _LEAST_CERTAINTY)
        return _without_broad(spots.where(passed), width)

    def witnessed(self, guide: Guide) -> Flags:
        """Whether another band has a peak of its own at each seed."""
        places, seen = self.seeds[:, None] + _window(2, self.plane.shape[1]), np.zeros(self.seeds.size, bool)
        for band, factor in guide.bands:
            seen |= factor * (band.take(places) * self.stencil.ravel()).sum(axis=1) / self.peaks > 0.3
        return seen

    def lone(self) -> Flags:
        """Whether each seed stands above all eight of its neighbours by nearly its whole height."""
        around = self.plane.take(self.seeds[:, None] + np.delete(_window(1, self.plane.shape[1]), 4))
        return ((self.plane.take(self.seeds)[:, None] - around) / self.peaks[:, None]).min(axis=1) > 0.85

    def moving(self, guide: Guide) -> Flags:
        """Whether two other frames show a like peak on a straight path through each seed."""
        pair = next((pair for pair in ((1, -1), (1, 2), (-1, -2)) if set(pair) <= guide.frames.keys()), None)
        if pair is None:
            return np.zeros(self.seeds.size, bool)

        def excess(frame: Floats, places: Integers) -> Floats:
            return (frame.take(places) - guide.values.take(places)) * self.signs[:, None]

        seeds, width = self.seeds[:, None], self.plane.shape[1]
        steps = np.delete(_window(4, width), 40)
        own, first = excess(self.plane, seeds)[:, 0], excess(guide.frames[pair[0]], seeds + steps)
        onward = seeds + steps[first.argmax(axis=1), None] * pair[0] * pair[1]
        second = excess(guide.frames[pair[1]], onward + _window(1, width))
        heights = np.array([first.max(axis=1), second.max(axis=1)])
        return ((heights > 0.5 * own) & (heights < 2 * own)).all(axis=0)


def find_spots(
    plane: Floats,
    model: SpotModel,
    guide: Guide | None,
    reach: int,
    bounds: Bounds,
    near: Flags | None = None,
) -> Spots:
    """Every cluster that scores above its threshold. With `near`, only from seeds where that is true."""
    search = _Search(plane, model, reach, bounds, near)
    even = np.ones(search.seeds.size)
    if guide is None:
        return search.grow(search.residual, search.stencil, even > 0, search.noise, even)

    # The difference between frames has no structure to follow.
    stencil = _stencil(1) if guide.frames else search.stencil
    unexplained = kernels.residuals(plane - guide.values, stencil)
    repeats = unexplained.take(search.seeds) * search.signs < 0.5 * np.abs(search.peaks)
    repeats |= search.witnessed(guide)
    still = ~search.moving(guide)
    guided = search.grow(unexplained, stencil, still & ~repeats, search.noise * guide.grain_ratio, even)
    # What repeats in other frames is a hot pixel. What repeats in other bands is nearly always real, unless
    # it is a lone pixel.
    handicap = np.where(repeats, np.where(search.lone(), 2.0, 4.0), 1.0) if guide.bands else even
    left = still & ~np.isin(search.seeds, guided.seeds)
    alone = search.grow(search.residual, search.stencil, left, search.noise, handicap)
    return Spots(*map(np.concatenate, zip(guided, alone, strict=True)))


def _subtract(spots: Spots, model: SpotModel, values: Floats, membership: Floats) -> None:
    """Take the spots out of `values`. A pixel that several clusters claim follows the best of them."""
    order = np.lexsort((-spots.score, spots.pixels))
    spots = spots.where(order[np.diff(spots.pixels[order], prepend=-1) > 0])
    against_cluster = np.square(
        np.square(np.square(np.where(spots.excess > 0, *model.thresholds) / spots.score))
    )
    against_member = np.square(np.square(_LEAST_CERTAINTY / spots.certainty))
    degree = 1 / (1 + against_cluster) / (1 + against_member)
    values.put(spots.pixels, values.take(spots.pixels) - spots.excess)
    # Under a huge spike, rounding errors can exceed the noise. The median around it is then the better fill.
    huge = spots.where(ROUNDING * np.abs(spots.excess) > model.grain.variance**0.5)
    medians = np.sort(values.take(huge.pixels[:, None] + _window(2, values.shape[1])), axis=1)[:, 12]
    lost = np.abs(values.take(huge.pixels) - medians) < ROUNDING * np.abs(huge.excess)
    values.put(huge.pixels[lost], medians[lost])
    membership.put(spots.pixels, np.maximum(membership.take(spots.pixels), degree))


def remove_spots(
    values: Floats, membership: Floats, model: SpotModel, guide: Guide | None, bounds: Bounds
) -> None:
    """Remove spots in place. A second pass finds those that a stronger neighbour hid."""
    spots = find_spots(values, model, guide, model.reaches[0], bounds)
    _subtract(spots, model, values, membership)
    if spots.pixels.size and len(model.reaches) > 1:
        near = np.zeros(values.shape, bool)
        near.put(np.unique(spots.seeds)[:, None] + _window(5, values.shape[1]), True)
        _subtract(find_spots(values, model, guide, model.reaches[1], bounds, near), model, values, membership)


def remove_hot_pixels(
    values: Floats, membership: Floats, model: SpotModel, frames: Sequence[Floats], bounds: Bounds
) -> None:
    """Take out, in place, offsets that are too faint to see in one frame but stand out in all of `frames`."""
    hot = find_spots(median_of(frames), model, None, model.reaches[0], bounds)
    steady, window = membership.take(hot.pixels) == 0, _window(1, values.shape[1])
    for frame in frames:
        height = frame.take(hot.pixels) - np.median(frame.take(hot.pixels[:, None] + window), axis=1)
        steady &= height / hot.excess > 0.25
    _subtract(hot.where(steady), model, values, membership)


def fit_spots(
    plane: Floats,
    inside: Flags,
    bounds: Bounds,
    guide: Guide | None,
    grain: Grain,
    reaches: tuple[int, ...],
    sensitivity: float,
    signs: Sequence[int],
) -> tuple[SpotModel, list[float]]:
    """Choose thresholds from the pixels `inside`, and give the shares of them under bright and dark spots.

    Where unmistakable spots are common, a doubtful cluster is probably one too, so the threshold falls.
    """
    bright, dark = (1 / sensitivity**0.5 if sign in signs else np.inf for sign in (1, -1))
    spots = find_spots(
        plane, SpotModel(grain, (bright * _BOLD, dark * _BOLD), reaches), guide, reaches[0], bounds
    )
    spots = spots.where(inside.take(spots.seeds) & inside.take(spots.pixels))
    area, thresholds, shares = int(np.count_nonzero(inside)), [], []
    for sign, factor in ((1, bright), (-1, dark)):
        own = spots.where(spots.excess * sign > 0)
        sure, found = (
            np.unique(own.seeds[own.score > 1.25 * factor * _STRICT]).size,
            np.unique(own.seeds).size,
        )
        plenty = (
            np.clip(np.log10((sure - 1) / area / 3e-5), 0, 1) * min(1, 3 * sure / found) if sure > 1 else 0
        )
        thresholds.append(float(factor * _STRICT * (_BOLD / _STRICT) ** plenty))
        shares.append(np.unique(own.pixels[own.score > thresholds[-1]]).size / area)
    return SpotModel(grain, (thresholds[0], thresholds[1]), reaches), shares
