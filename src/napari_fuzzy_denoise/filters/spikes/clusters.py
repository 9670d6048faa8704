"""Clusters of pixels that stand out, and which of them no optics could have made."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array, Doubles, Flags, Floats, Integers
from .optics import FLANK, cross, ground_at, misfits, ring, too_sharp, window

# Of a spike's light, at least this share is too sharp: a flat block of 5 x 5 has 0.3. The second holds in
# scenes with sharp detail of their own, where a bright roof has up to that.
_SHARP_SHARES = (0.1, 0.35)
_PLAIN_SHARE = 0.5  # no punctum comes near this
_NOISE_ALLOWANCE = 0.4  # σ, that flanks are raised by
# Of the unrest. A frame with no bright areas hides its shot noise, which puncta still have.
_UNSEEN_PHOTON = 0.2
_MISSED_FLANK = 2.5  # times the unrest
_SHAPE_ERROR = 0.1  # of each pixel's light, by which a real punctum may differ from the nearest that is tried
_WINDOW_RINGING = 0.015  # of its height, by which any pixel around it may differ
_HIDDEN_WEIGHT = 1e-6  # not 0, so that every fit has a solution
_BETTER_FIT = 5.0  # in chi-square, and 1 more for each member, by which a spike must beat the best punctum
_BEYOND_PUNCTA = 12.0  # a score that the top pixel of a punctum cannot reach alone
# In unrest, and in number: from here on, what a spike sits on or beside is real.
_OBJECT_HEIGHT, _OBJECT_PIXELS = 5.0, 6
_LONE_SHARE = 0.3  # of a member's own light: with more of it too sharp, it is no part of an object
_THICKEST, _TRACK_WIDTH = 5, 3  # pixels; anything broader is an object or a saturated region


class Context(NamedTuple):
    """What a frame as a whole says about its spikes."""

    sharpness: float = 0.0  # the degree to which it has sharp detail of its own
    highest_line: float = 0.0  # a track must be higher than this
    least_flank: float = FLANK  # higher where hits are blurred themselves, and nothing else is


class Spots(NamedTuple):
    """The members of clusters, each cluster's in a row. Pixels are flat indices."""

    seeds: Integers
    pixels: Integers
    excess: Doubles  # over the picture
    score: Doubles  # the cluster's height over `unrest`
    unrest: Doubles  # that is left around the cluster

    def where(self, chosen: Array) -> "Spots":
        return Spots._make(column[chosen] for column in self)

    def joined(self, other: "Spots") -> "Spots":
        return Spots._make(map(np.concatenate, zip(self, other, strict=True)))


def _members_at(spots: Spots, steps: Integers) -> Integers:
    """(step, member): the member of the same cluster that lies a flat step away, or -1."""
    keys = spots.seeds * (spots.pixels.max() + np.abs(steps).max() + 1) + spots.pixels
    order, wanted = np.argsort(keys), keys + steps
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def _connected_pieces(touching: Integers) -> Integers:
    """For each member, the first of those that a chain of `touching` ones links it to."""
    labels = np.arange(touching.shape[1])
    touching = np.where(touching < 0, labels, touching)
    while not np.array_equal(least := np.minimum(labels, labels[touching].min(axis=0)), labels):
        labels = least[least]
    return labels


class Clusters:
    """Sums and extremes over clusters, given for each member.

    Each connected piece counts as a cluster, so that a spike does not convict a punctum near it.
    """

    def __init__(
        self,
        spots: Spots,
        signs: Array,
        plane: Floats,
        gain: float,
        context: Context,
        hides: Callable[[Integers], Flags],
    ) -> None:
        """`hides` tells which pixels are unknown."""
        self._hides = hides
        self._plane, self._width, self._context = plane, plane.shape[1], context
        pieces = _connected_pieces(_members_at(spots, ring(1, self._width)[:, None]))
        order = np.argsort(pieces, kind="stable")
        spots, signs = self._spots, self._signs = spots.where(order), signs[order]
        is_first = np.diff(pieces[order], prepend=-1) != 0
        self._starts = np.flatnonzero(is_first)
        self._cluster = np.cumsum(is_first) - 1
        self._heights = np.maximum(spots.excess * signs, 0)
        self._gains = np.maximum(gain * signs, _UNSEEN_PHOTON * spots.unrest)
        self._top = self._most(self._heights)
        self._is_high = self._heights > self._top / 2
        self._neighbours = _members_at(spots, cross(self._width))
        self._is_hidden, self._hidden_flanks = hides(spots.pixels), hides(spots.pixels + cross(self._width))
        # A cluster stops short of flanks that are lost in the noise, though they may add up.
        outside = (
            plane.take(spots.pixels + cross(self._width))
            - ground_at(plane, spots.seeds[self._starts])[self._cluster]
        ) * signs
        self._outside = np.clip(outside, 0, _MISSED_FLANK * spots.unrest)

    def spikes(self, largest: int | None) -> Spots:
        """The clusters that are spikes, and of those that hold something real, the pixels that are not."""
        spots, heights = self._spots, self._heights
        share = _SHARP_SHARES[0] + self._context.sharpness * (_SHARP_SHARES[1] - _SHARP_SHARES[0])
        is_top, sharp = heights == self._top, self._sharp_light(heights)
        under_top = self._is_object(np.minimum(heights, self._most(heights * ~is_top)), is_top, share)
        is_lone = sharp > np.maximum(_LONE_SHARE * heights, _OBJECT_HEIGHT * spots.unrest)
        beside_lone = self._is_object(heights - is_lone * sharp, is_lone, share) & self._has_own_peak(is_lone)
        on_object = (under_top & is_top | beside_lone & is_lone) & (sharp > (1 + share) / 2 * heights)
        # Growth may have stopped halfway through any piece but the seed's.
        needed = np.where(self._most(spots.pixels == spots.seeds), share, _PLAIN_SHARE)
        whole = ~under_top & ~beside_lone & (self._sum(sharp - needed * heights * ~self._is_hidden) > 0)

        extents = [self._extent(place) for place in divmod(spots.pixels, self._width)]
        if largest is None:
            fits = self._sum(self._is_high) <= np.maximum(_THICKEST**2, _TRACK_WIDTH * np.hypot(*extents))
        else:
            fits = np.maximum(*extents) <= largest
            # Of a wide spike only the rim can be sharp.
            whole |= (np.minimum(*extents) > _THICKEST) & (
                self._sum((sharp > 0) & self._is_high) > sum(extents)
            )
        is_plain = (spots.score > _BEYOND_PUNCTA) & (
            (self._sum(self._is_high) == 1) & (self._sum(sharp - _PLAIN_SHARE * heights) > 0)
            | (np.maximum(*extents) > 3)
        )
        doubtful = (fits & whole & ~is_plain)[self._starts] & (self._context.least_flank == FLANK)
        whole &= ~self._could_be_punctum(doubtful)[self._cluster]
        excess = spots.excess - on_object * self._signs * self._flanks(heights).mean(axis=0)
        return spots._replace(excess=excess).where((fits & whole) | on_object)

    def _is_object(self, light: Doubles, doubted: Flags, share: float) -> Flags:
        """Whether a cluster's `light` is high, wide and blurred, but for its `doubted` members."""
        unrest = self._spots.unrest
        is_large = (self._most(light) > _OBJECT_HEIGHT * unrest) & (
            self._sum(light > unrest) >= _OBJECT_PIXELS
        )
        return is_large & (self._sum((self._sharp_light(light) - share * light) * ~doubted) < 0)

    def _has_own_peak(self, doubted: Flags) -> Flags:
        """Whether the other members are most, and no mere rim: nothing higher touches their highest."""
        crest = self._most(self._heights * ~doubted)
        place = self._most(self._spots.pixels * (self._heights == crest))
        distances = np.abs(np.subtract(divmod(self._spots.pixels, self._width), divmod(place, self._width)))
        is_rim = self._sum((self._heights > crest) & (distances.max(axis=0) <= 1)) > 0
        return ~is_rim & (self._sum(doubted) < self._sum(~doubted) / 2)

    def _sum(self, values: Array) -> Array:
        return np.add.reduceat(values * 1, self._starts)[self._cluster]

    def _most(self, values: Array) -> Array:
        return np.maximum.reduceat(values, self._starts)[self._cluster]

    def _extent(self, places: Integers) -> Integers:
        """At half the peak."""
        beyond = places.max() + 1
        return self._most(places * self._is_high) + self._most((beyond - places) * self._is_high) - beyond + 1

    def _flanks(self, values: Doubles) -> Doubles:
        return np.where(self._neighbours < 0, self._outside, values[self._neighbours])

    def _sharp_light(self, heights: Doubles) -> Doubles:
        flanks = np.where(self._hidden_flanks, heights, self._flanks(heights))
        # Noise evens out over the high pixels of a cluster.
        count = np.maximum(self._sum(heights) / np.maximum(self._most(heights), np.finfo(float).tiny), 1)
        return ~self._is_hidden * too_sharp(
            heights,
            flanks
            + _NOISE_ALLOWANCE * np.sqrt(self._spots.unrest**2 + self._gains * flanks) / np.sqrt(count),
            self._context.least_flank,
        )

    def _could_be_punctum(self, doubtful: Flags) -> Flags:
        """For each cluster, of which only the `doubtful` ones are tried."""
        spots, firsts = self._spots, self._starts[doubtful]
        tops = self._most(spots.pixels * (self._heights == self._top))
        down, right = (
            own - top + 2
            for own, top in zip(divmod(spots.pixels, self._width), divmod(tops, self._width), strict=True)
        )
        near = doubtful[self._cluster] & (np.minimum(down, right) >= 0) & (np.maximum(down, right) < 5)
        light = np.zeros((len(firsts), 25))
        light[(np.cumsum(doubtful) - 1)[self._cluster[near]], (5 * down + right)[near]] = self._heights[near]
        windows = self._plane.take(tops[firsts, None] + window(2, self._width)) * self._signs[
            firsts, None
        ].astype(float)
        variances = (spots.unrest**2 + (_WINDOW_RINGING * self._top) ** 2)[firsts, None]
        variances = variances + self._gains[firsts, None] * light + (_SHAPE_ERROR * light) ** 2
        weights = (
            np.where(self._hides(tops[firsts, None] + window(2, self._width)), _HIDDEN_WEIGHT, 1) / variances
        )
        punctum, spike = misfits(windows, windows - light, weights)
        could_be = np.zeros(len(doubtful), bool)
        could_be[doubtful] = punctum - spike < _BETTER_FIT + np.count_nonzero(light, axis=1)
        return could_be
