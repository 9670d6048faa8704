"""One plane as its impulses are restored: whom to trust at the start, and each round's prediction."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array, Flags, Floats, Integers
from ...kernels.spikes import impulses as kernels
from ...noise_model.impulses.kinds import Impulses, plain_outliers

START_REACH = 24  # the first trust reaches 15 pixels, and the first fill 9
TINY = np.float32(1e-30)

# Windows, by their weights at a distance of 1, 2 and 3 pixels.
EIGHT, _SQUARE, _SEVEN = (1.0, 0.0, 0.0), (1.0, 1.0, 0.0), (1.0, 1.0, 1.0)
_NEAREST_FIRST = (0.15, 0.15**2, 0.15**3)  # for the first fill
_WIDE_WEIGHT = np.float32(1e-5)  # so that it decides only where no trusted sample is near
_LEAST_WEIGHT = np.float32(1e-12)

_HOT = 0.75  # ranges from the middle
_CERTAIN = np.float32(1e4)  # odds that no fit to the neighbours outweighs
_BY_CHANCE = 1e-8  # a crowd of extreme values less likely than this is saturation
_LINE_REACH = 9
# Salt and pepper each, which hides crowds; and both, which makes them by chance.
_DENSE, _DENSEST = 0.15, 0.83

# How near two values must be to agree, as shares of the impulses' range. Along a line it is twice the
# ordinary noise, within these limits: a dim picture may fill little of the range.
_AGREEMENT, _LINE_AGREEMENT = 0.08, (2e-4, 0.008)
_LINE_PRIOR = 0.002  # that a pixel lies on a thin line
_SUPPORT_ROUNDS = 3
_EDGE_ENERGY = 150  # times the grain's variance, in the window: from here on there is an edge
# The local scale starts from two grains, with the weight of 0.3 neighbours.
# It is never under a tenth of a grain.
_SCALE_PRIOR, _SCALE_PRIOR_WEIGHT, _LEAST_SCALE = 2.0, 0.3, 0.1
_BURST_BLURS = 3  # of 7 x 7 pixels each, over which outliers are counted
_PRESENT = (0.15, 0.5)  # of a burst's own rate: outside it below the first, and inside from the second on


class Layer(NamedTuple):
    """A plane to restore: a channel, or the same channel in another frame."""

    values: Floats
    valid: Flags | None
    noise: Impulses
    guides: tuple[int, ...]  # up to two other layers that resemble it
    channel: int


def around(values: Floats, window: kernels.Window, without: float = 1.0) -> Floats:
    """A weighted sum over the neighbours, by default without the pixel itself."""
    out = np.zeros(values.shape, np.float32)
    kernels.blur(values, window, without, np.empty_like(values[0]), out)
    return out


def _blur(values: Array, *windows: kernels.Window) -> Floats:
    values = np.ascontiguousarray(values, np.float32)
    for window in windows:
        values = around(values, window, 0.0)
    return values


def _filled(values: Floats, trust: Floats) -> Floats:
    """Move each sample, as far as it is distrusted, to the mean of the nearest trusted ones."""
    weight = trust * trust * trust + _LEAST_WEIGHT
    mean, total = (_blur(plane, _NEAREST_FIRST) for plane in (weight * values, weight))
    for near in (mean, total):
        near += _WIDE_WEIGHT * _blur(near, _SEVEN, _SEVEN) + TINY
    mean /= total
    kernels.move_towards(mean, values, trust, total)
    return total


def _most_by_chance(share: float, count: int = 49) -> int:
    """How many of `count` pixels can be impulses of this `share` before chance is no explanation."""
    from scipy.special import bdtrc

    return int(np.count_nonzero(bdtrc(np.arange(count), count, share) > _BY_CHANCE))


def _on_line(marks: Flags, share: float) -> Flags:
    """Where a row has more marks than chance gives, as in a frame one pixel wide."""
    width = marks.shape[1] - 2 * _LINE_REACH
    counts = np.zeros_like(marks, np.uint8)
    for start in range(2 * _LINE_REACH + 1):
        counts[:, _LINE_REACH:-_LINE_REACH] += marks[:, start : start + width]
    return counts > _most_by_chance(share, 2 * _LINE_REACH + 1)


def _presence(plane: Floats, noise: Impulses) -> Floats | np.float32:
    """The degree to which each pixel lies where the impulses are."""
    if noise.cover == 1:
        return np.float32(1)
    rate = _blur(plain_outliers(plane, noise.high - noise.low), *[_SEVEN] * _BURST_BLURS) / 49**_BURST_BLURS
    outside, inside = _PRESENT
    return np.clip((rate / noise.outliers - outside) / (inside - outside), 0, 1)


class LayerState:
    """In units in which the layer's impulses span -0.5 to 0.5."""

    def __init__(self, layer: Layer, boldness: float) -> None:
        plane, valid, noise, self.guides, self.channel = layer
        self.middle = np.float32((noise.low + noise.high) / 2)
        self.span = np.float32(noise.high - noise.low)
        self.observed = np.clip((plane - self.middle) / self.span, -kernels.FARTHEST, kernels.FARTHEST)
        presence = _presence(plane, noise)
        self.odds = np.float32(boldness * noise.uniform / (1 - noise.amount)) * presence
        self.fixed_odds = np.zeros(plane.shape, np.float32)  # those that do not grow with the local scale
        self.trust = np.ones_like(plane)
        self.growing_odds = np.full(plane.shape, self.odds)  # less where samples continue a line
        salt, pepper = plane >= np.float32(noise.high), plane <= np.float32(noise.low)
        beyond = np.abs(self.observed) > _HOT
        for extreme, share in ((salt, noise.salt), (pepper, noise.pepper), (beyond, noise.hot)):
            if share:
                self._suspect(extreme & (presence > 0), share, boldness / (1 - noise.amount))
        start = self.observed
        if not noise.uniform and min(noise.salt, noise.pepper) > _DENSE:
            start = self._find_saturation(salt, pepper, noise)
        if valid is not None:
            self.fixed_odds[~valid], self.trust[~valid] = _CERTAIN, 0
        if noise.uniform:
            self._seek_support(noise.amount, noise.jitter / float(self.span))
        self.estimate = _filled(start, self.trust)
        self.edges = np.zeros((3, *plane.shape), np.float32)
        self.prediction = np.zeros(plane.shape, np.float32)
        self.scale = np.ones(plane.shape, np.float32)
        self.scores = np.empty((2, *plane.shape), np.float32)  # errors and odds, in units of the scale

    def _suspect(self, extreme: Flags, share: float, odds: float) -> None:
        """An extreme value is an impulse, except where it is crowded: saturation, or a black background."""
        marks = extreme.astype(np.float32)
        extreme = extreme & ~_on_line(extreme, share) & ~_on_line(extreme.T, share).T
        crowded = extreme & (_blur(_blur(marks, _SEVEN) > _most_by_chance(share), _SQUARE) > 0)
        self.fixed_odds += extreme * np.where(crowded, np.float32(odds * share), _CERTAIN)
        self.trust *= ~extreme | crowded

    def _find_saturation(self, salt: Flags, pepper: Flags, noise: Impulses) -> Floats:
        """Trust the commoner extreme in regions with no ordinary value, since dense noise hides crowding.

        In the densest noise such regions arise by chance. There the commoner extreme serves only as the value
        to start from where no trusted sample is in reach. Returns the values to start from.
        """

        def count(marks: Flags) -> Floats:
            return _blur(marks, _SEVEN, _SQUARE)

        lead = count(salt) * np.float32(noise.pepper) - count(pepper) * np.float32(noise.salt)
        if noise.amount > _DENSEST:
            return np.where(salt | pepper, np.sign(_blur(lead, _SEVEN, _SEVEN)) / 2, self.observed)
        bare = count(~(salt | pepper)) == 0
        bright, dark = count(bare & (lead > 0)), count(bare & (lead < 0))
        real = (salt & (bright > dark)) | (pepper & (dark > bright))
        self.trust[real], self.fixed_odds[real] = 1, 0
        return self.observed

    def _seek_support(self, amount: float, jitter: float) -> None:
        """Trust the samples that enough trusted neighbours agree with, or that continue a thin line."""
        tolerance = float(np.clip(2 * jitter, *_LINE_AGREEMENT))
        in_line, agreement = np.zeros((2, *self.observed.shape), np.float32)
        kernels.line_evidence(self.observed, tolerance, amount, in_line)
        in_line *= _LINE_PRIOR
        in_line += 1
        self.growing_odds /= in_line
        allowed = self.trust
        doubt = self.odds * np.float32(_AGREEMENT / kernels.AGREEMENT_PEAK)
        for _ in range(_SUPPORT_ROUNDS):
            kernels.support(self.observed, self.trust, _AGREEMENT, agreement)
            self.trust = agreement * in_line + TINY
            self.trust /= self.trust + doubt
            self.trust *= self.trust
            self.trust *= allowed

    def find_edges(self, grain: float) -> None:
        """The local edge: its strength, and how far it lies along the axes and along the diagonals."""
        rows = np.zeros((3, 15, self.estimate.shape[1]), np.float32)
        kernels.find_edges(self.estimate, _SEVEN, _EDGE_ENERGY * grain * grain, rows, self.edges)

    def equations(self, points: Integers, grain: float) -> tuple[Array, Array]:
        """The weighted terms of `kernels.predict` at `points`, and what they should add up to."""
        width, at = self.estimate.shape[1], self.estimate.take
        mean = (at(points - 1) + at(points + 1) + at(points - width) + at(points + width)) / 4
        offsets = (kernels.PAIRS @ (width, 1))[:, None]
        pairs = at(points + offsets) + at(points - offsets) - 2 * mean
        strength, a, d = (edge.take(points) for edge in self.edges)
        busyness = np.abs(pairs[:3]).mean(axis=0) / 2 + 2 * grain
        weight = np.square(self.trust.take(points)) / np.sqrt(np.sqrt(busyness))
        terms = np.array([np.ones_like(a), strength, a, a * a, a * d, d, d * d]) * weight
        return (pairs[:, None] * terms).reshape(kernels.TERMS, points.size), (at(points) - mean) * weight

    def predict(self, weights: Floats, grain: float, severity: float) -> None:
        """Compare each sample with its prediction, in units of its trusted neighbours' errors."""
        kernels.predict(self.estimate, self.edges, weights, self.prediction)
        prior = (_SCALE_PRIOR * grain, _SCALE_PRIOR_WEIGHT, _LEAST_SCALE * grain)
        rows = np.empty_like(self.scale[:2])
        kernels.local_scale(self.observed, self.prediction, self.trust, _SQUARE, prior, rows, self.scale)
        odds = self.growing_odds, self.fixed_odds
        kernels.standardise(self.observed, self.prediction, self.scale, odds, severity, self.scores)

    def scores_of(self, values: Floats) -> Floats:
        """Those that made-up impulses, which continue no line, would get in the last round."""
        scores = np.empty_like(self.scores)
        odds = (np.full(values.shape, self.odds), self.fixed_odds)
        kernels.standardise(values, self.prediction, self.scale, odds, 1.0, scores)
        return scores

    def update(self, hint: Floats | None) -> None:
        """Follow the new `trust`."""
        kernels.move_towards(self.prediction, self.observed, self.trust, self.estimate)
        if hint is not None:
            self.estimate += self.scale * hint
