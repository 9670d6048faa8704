"""One search for detector spots: the pixels that stand out, and the clusters that grow from them."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array, Doubles, Flags, Floats, Integers
from ...kernels.spikes import spots as kernels
from .guides import Guide
from .survey import LocalNoise

_SEED_SHARE = 0.7  # of the threshold, that a single pixel must reach for its cluster to be tried
SHARP = 0.48  # the `_bluntness` of a Gaussian with σ = 0.83 pixels
LEAST_CERTAINTY = 2.0  # a member that stands out less is left as it is
_BLURRED_HANDICAP = 2.2
_THICKEST = 5  # pixels; anything broader is an object or a saturated region

Bounds = tuple[int, int, int, int]  # the plane's first and last row and column, in the array at hand


def margin(reach: int) -> int:
    """How far around a seed is read: 4 beyond its cluster, and 9 for its surroundings and for motion."""
    return max(reach + 4, 9)


def window(radius: int, width: int, step: int = 1) -> Integers:
    """The flat offsets of a square window."""
    span = np.arange(-radius, radius + 1, step)
    return (span[:, None] * width + span).ravel()


def stencil(averaging: float) -> Floats:
    """A pixel less its prediction, which goes from one that follows curves (0) to the 5 x 5 mean (1)."""
    curved = np.zeros((5, 5))
    curved[2] = curved[:, 2] = (0.05, -0.3, 0, -0.3, 0.05)
    weights = (1 - averaging) * curved - averaging / 24
    weights[2, 2] = 1
    return weights.astype(np.float32)


class Scope(NamedTuple):
    thresholds: tuple[float, float]  # for bright and for dark clusters
    sharp: float  # the most `_bluntness` of a spot
    reach: int  # how far a cluster may extend from its seed
    bounds: Bounds
    near: Flags | None  # where seeds may lie; anywhere if None


class Spots(NamedTuple):
    """The members of clusters, each with its cluster's seed and score. Pixels are flat indices."""

    seeds: Integers
    pixels: Integers
    excess: Doubles
    score: Doubles
    certainty: Doubles
    blur: Doubles

    def where(self, chosen: Array) -> "Spots":
        return Spots._make(column[chosen] for column in self)


def _bluntness(plane: Floats, seeds: Integers, signs: Array) -> Doubles:
    """The share of a peak's height that is left one pixel away, along the axis on which it falls faster.

    For a Gaussian of width σ this is exp(-1 / 2σ²), wherever its centre lies within the pixel.
    """
    width = plane.shape[1]
    around = np.sort(plane.take(seeds[:, None] + np.delete(window(4, width, 4), 4)), axis=1)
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


class Search:
    """The seeds in `field`, which is `plane` itself or what is left of it once a guide is subtracted."""

    def __init__(
        self, field: Floats, plane: Floats, grain: LocalNoise, weights: Floats, scope: Scope
    ) -> None:
        self.plane, self.grain, self.stencil, self.scope = plane, grain, weights, scope
        self.residual = kernels.residuals(field, weights)
        seeds = kernels.find_seeds(
            self.residual, _SEED_SHARE * min(scope.thresholds) * grain.variance**0.5, 4
        )
        seeds = seeds if scope.near is None else seeds[scope.near.take(seeds)]
        peaks = self.residual.take(seeds)
        thresholds = np.where(peaks > 0, *scope.thresholds)
        # Noise is taken a little way up the peak, since photons' tail is longer than a Gaussian's.
        noise = grain.sigma(plane.take(seeds) - 0.85 * peaks)
        kept = np.flatnonzero(np.abs(peaks) > _SEED_SHARE * thresholds * noise)

        blur = _bluntness(plane, seeds[kept], np.sign(peaks[kept]))
        if field is not plane:
            blur = np.maximum(blur, _bluntness(field, seeds[kept], np.sign(peaks[kept])))
        self.blurred = np.zeros(plane.size, bool)
        self.blurred[seeds[kept][blur > scope.sharp]] = True
        (height, width), (y, x) = plane.shape, divmod(seeds[kept], plane.shape[1])
        inner = np.minimum.reduce([y, x, height - 1 - y, width - 1 - x]) >= margin(scope.reach)
        kept, self.blur = kept[inner], blur[inner]
        self.seeds, self.peaks, self.signs = seeds[kept], peaks[kept], np.sign(peaks[kept])
        self.thresholds, self.noise = thresholds[kept], noise[kept]

    def grow(self, tried: Flags | bool = True, handicap: Array | float = 1.0) -> Spots:
        """The clusters around the `tried` seeds whose score over `handicap` is above the threshold."""
        (_, _, reach, bounds, _), residual = self.scope, self.residual.ravel()
        width, texture, blunt = self.plane.shape[1], self.grain.texture, self.blur > self.scope.sharp
        floors = np.maximum(self.noise, kernels.surroundings(residual, self.seeds, width))
        strengths = np.abs(self.peaks) / floors
        kept = np.flatnonzero(tried & (strengths > _SEED_SHARE * self.thresholds))

        # A blurred peak is real, though a spike of a pixel or two may sit on it.
        limits = np.where(blunt, 2, np.minimum(8 + 4 * strengths, kernels.MOST_MEMBERS)).astype(np.int64)
        costs = 0.18 + 0.12 * texture, 0.03 * (1 - texture)
        starts = self.seeds[kept], floors[kept], limits[kept]
        table = kernels.grow_spots(residual, width, bounds, self.stencil, *starts, reach, costs, self.blurred)
        owners, pixels = kept[table[0].astype(np.int64)], table[1].astype(np.int64)
        doubt = handicap * np.where(blunt, _BLURRED_HANDICAP, 1) * (1 + texture * (0.35 + 1.5 * self.blur))
        spots = Spots(
            self.seeds[owners], pixels, table[2], table[3] / doubt[owners], table[4], self.blur[owners]
        )
        passed = (spots.score > self.thresholds[owners]) & (spots.certainty > LEAST_CERTAINTY)
        return _without_broad(spots.where(passed), width)

    def share_in(self, other: Floats) -> Floats:
        """The residual of another plane at each seed, as a share of the seed's own."""
        around = other.take(self.seeds[:, None] + window(2, other.shape[1]))
        return (around * self.stencil.ravel()).sum(axis=1) / self.peaks

    def witnessed(self, guide: Guide) -> Flags:
        """Whether another band has a peak of its own at each seed."""
        seen = np.zeros(self.seeds.size, bool)
        for band, factor in guide.bands:
            seen |= factor * self.share_in(band) > 0.3
        return seen

    def lone(self) -> Flags:
        """Whether each seed stands above all eight of its neighbours by nearly its whole height."""
        around = self.plane.take(self.seeds[:, None] + np.delete(window(1, self.plane.shape[1]), 4))
        return ((self.plane.take(self.seeds)[:, None] - around) / self.peaks[:, None]).min(axis=1) > 0.85

    def moving(self, guide: Guide) -> Flags:
        """Whether two other frames show a like peak on a straight path through each seed."""
        pair = next((pair for pair in ((1, -1), (1, 2), (-1, -2)) if set(pair) <= guide.frames.keys()), None)
        if pair is None:
            return np.zeros(self.seeds.size, bool)

        def excess(frame: Floats, places: Integers) -> Floats:
            return (frame.take(places) - self.plane.take(places)) * self.signs[:, None]

        seeds, width = self.seeds[:, None], self.plane.shape[1]
        steps = np.delete(window(4, width), 40)
        own, first = -excess(guide.values, seeds)[:, 0], excess(guide.frames[pair[0]], seeds + steps)
        onward = seeds + steps[first.argmax(axis=1), None] * pair[0] * pair[1]
        second = excess(guide.frames[pair[1]], onward + window(1, width))
        heights = np.array([first.max(axis=1), second.max(axis=1)])
        return (heights.min(axis=0) > 0.5 * own) & (heights.max(axis=0) < 2 * own)
