"""Restore a picture with independent impulses: a robust start, then rounds of predicting and judging."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array, Flags, Floats, Integers
from ...kernels.spikes import impulses as kernels
from .kinds import Impulses
from .survey import quantiles, scattered

# How much each round overstates the odds of an impulse. A clean sample wrongly doubted comes back in the
# next round, but impulses that are let through shield each other.
_SEVERITIES = (4.0, 2.8, 2.0, 1.4, 1.0)
# The first trust reaches 11 pixels and the first fill 9; in each round, edges reach 4 and the scale 2.
HALO = 20 + 6 * len(_SEVERITIES)
_AGREEMENT, _LINE_AGREEMENT = 0.08, 0.008  # how near two values must be, as shares of the impulses' range
_LINE_PRIOR = 0.003
_LEAST_MEMBERSHIP = 0.1  # samples less suspect than this are left exactly as they are
_CERTAIN = np.float32(1e4)  # odds that no fit to the neighbours outweighs


class Layer(NamedTuple):
    """A plane to restore: a channel, or the same channel in another frame."""

    values: Floats
    valid: Flags | None
    noise: Impulses
    guides: tuple[int, ...]  # up to two other layers that resemble it


@dataclass(frozen=True)
class ImpulseModel:
    """What `Restoration` learns from a sample."""

    grains: dict[int, float]  # per layer, a typical prediction error as a share of its range
    weights: tuple[Floats, ...]  # the predictor of each round
    calibration: float  # corrects the last round's odds


def _blur(values: Floats, first: float, second: float, third: float) -> Floats:
    return kernels.blur(values, first, second, third, 0.0)


def _around(values: Floats, first: float, second: float) -> Floats:
    """A weighted sum over the 5 x 5 neighbours, without the pixel itself."""
    return kernels.blur(values, first, second, 0.0, 1.0)


def _fill(values: Floats, trust: Floats) -> Floats:
    """Move each sample, as far as it is distrusted, to the mean of the nearest trusted ones."""
    weight = trust * trust * trust + np.float32(1e-12)
    sums = []
    for plane in (weight * values, weight):
        near = _blur(plane, 0.17, 0.015, 0.002)
        wide = _blur(_blur(near, 0.7, 0.3, 0.1), 0.7, 0.3, 0.1)
        sums.append(near + np.float32(1e-5) * wide + np.float32(1e-30))
    return values + (1 - trust) * (sums[0] / sums[1] - values)


def _most_by_chance(share: float) -> int:
    """How many of 7 x 7 pixels can be impulses of this `share` before chance is no explanation."""
    tail = np.cumsum([math.comb(49, n) * share**n * (1 - share) ** (49 - n) for n in range(49, -1, -1)])
    return int(np.count_nonzero(tail > 1e-8)) - 1


class _State:
    """One layer as it is restored, in units in which its impulses span -0.5 to 0.5."""

    def __init__(self, layer: Layer, boldness: float) -> None:
        plane, valid, noise, self.guides = layer
        self.middle, self.span = np.float32((noise.low + noise.high) / 2), np.float32(noise.high - noise.low)
        self.observed = np.clip((plane - self.middle) / self.span, -4, 4)
        self.odds = np.float32(boldness * noise.uniform / (1 - noise.amount))
        self.fixed_odds = np.zeros_like(plane)  # those that do not grow with the local scale
        self.trust = np.ones_like(plane)
        self.line_relief: Array = np.ones(1, np.float32)  # of the odds, for samples that continue a line
        for extreme, share in ((noise.high, noise.salt), (noise.low, noise.pepper)):
            if share:
                self._suspect(plane == np.float32(extreme), share, 1 - noise.amount, boldness)
        start = self.observed
        if not noise.uniform and min(noise.salt, noise.pepper) > 0.15:
            start = self._find_saturation(
                plane == np.float32(noise.high), plane == np.float32(noise.low), noise
            )
        if valid is not None:
            self.fixed_odds[~valid], self.trust[~valid] = _CERTAIN, 0
        if noise.uniform:
            self._seek_support(noise.amount, noise.jitter / float(self.span))
        self.estimate = _fill(start, self.trust)

    def _suspect(self, extreme: Flags, share: float, clean_share: float, boldness: float) -> None:
        """An extreme value is an impulse, except where it is crowded: saturation, or a black background."""
        marks = extreme.astype(np.float32)
        cores = _blur(marks, 1.0, 1.0, 1.0) > _most_by_chance(share)
        crowded = extreme & (_blur(cores.astype(np.float32), 1.0, 1.0, 0.0) > 0)
        self.fixed_odds += extreme * np.where(
            crowded, np.float32(0.3 * boldness * share / clean_share), _CERTAIN
        )
        in_company = _around(marks, 1.0, 0.0) > 8 * (share + 0.2 * clean_share)
        self.trust *= ~extreme | (crowded & in_company)

    def _find_saturation(self, salt: Flags, pepper: Flags, noise: Impulses) -> Floats:
        """Trust the commoner extreme in regions with no ordinary value, since dense noise hides crowding.

        Above about 80 %, such regions arise by chance. There the commoner extreme serves only as the value to
        start from where no trusted sample is in reach. Returns the values to start from.
        """

        def count(marks: Flags) -> Floats:  # within 11 x 11 pixels, the central ones weighing more
            return _blur(_blur(marks.astype(np.float32), 1.0, 1.0, 1.0), 1.0, 1.0, 0.0)

        lead = count(salt) * np.float32(noise.pepper) - count(pepper) * np.float32(noise.salt)
        if noise.amount > 0.83:
            commoner = np.sign(_blur(_blur(lead, 1.0, 1.0, 1.0), 1.0, 1.0, 1.0)) / 2
            return np.where(salt | pepper, commoner, self.observed)
        bare = count(~(salt | pepper)) == 0
        bright, dark = count(bare & (lead > 0)), count(bare & (lead < 0))
        real = (salt & (bright > dark)) | (pepper & (dark > bright))
        self.trust[real], self.fixed_odds[real] = 1, 0.1
        return self.observed

    def _seek_support(self, amount: float, jitter: float) -> None:
        """Trust the samples that enough trusted neighbours agree with, or that continue a thin line."""
        tolerance = min(max(2 * jitter, 2e-4), _LINE_AGREEMENT)  # a dim picture may fill little of the range
        evidence = kernels.line_evidence(self.observed, tolerance, amount + 0.02)
        in_line = 1 + np.float32(_LINE_PRIOR) * evidence
        self.line_relief = np.reciprocal(1 + np.float32(_LINE_PRIOR / 3) * evidence)
        allowed, doubt = (
            self.trust,
            np.float32(self.odds * _AGREEMENT / kernels.AGREEMENT_PEAK),
        )
        for _ in range(3):
            agreement = kernels.support(self.observed, self.trust, _AGREEMENT) * in_line
            self.trust = allowed * np.square(agreement / (agreement + doubt))

    def edges(self, grain: float) -> Floats:
        """The local edge: its strength, and how far it lies along the axes and along the diagonals."""
        tensor = kernels.gradient_products(self.estimate)
        energy, axial, diagonal = (_blur(part, 1.0, 1.0, 0.6) for part in tensor)
        norm = 1 / (energy + np.float32(150 * grain * grain))
        for part, out in zip((energy, axial, diagonal), tensor, strict=True):
            np.multiply(part, norm, out=out)
        return tensor

    def equations(self, edges: Floats, points: Integers, grain: float) -> tuple[Array, Array]:
        """The weighted terms of `kernels.predict` at `points`, and what they should add up to."""
        width, at = self.estimate.shape[1], self.estimate.take
        mean = (at(points - 1) + at(points + 1) + at(points - width) + at(points + width)) / 4
        offsets = np.array([dy * width + dx for dy, dx in kernels.PAIRS])[:, None]
        pairs = at(points + offsets) + at(points - offsets) - 2 * mean
        strength, a, d = (edge.take(points) for edge in edges)
        busyness = np.abs(pairs[:3]).mean(axis=0) / 2 + 2 * grain
        weight = np.square(self.trust.take(points)) / np.sqrt(np.sqrt(busyness))
        terms = np.array([np.ones_like(a), strength, a, a * a, a * d, d, d * d]) * weight
        return (pairs[:, None] * terms).reshape(kernels.TERMS, points.size), (at(points) - mean) * weight

    def predict(self, edges: Floats, weights: Floats, grain: float, severity: float) -> None:
        """Compare each sample with its prediction, in units of its trusted neighbours' errors."""
        self.prediction = np.clip(kernels.predict(self.estimate, edges, weights), -4, 4)
        self.error = self.observed - self.prediction
        sizes = np.abs(_around(self.trust * np.abs(self.error), 0.9, 0.64)) + np.float32(0.6 * grain)
        self.scale = sizes / (_around(self.trust, 0.9, 0.64) + np.float32(0.3)) + np.float32(0.1 * grain)
        self.z = np.clip(self.error / self.scale, -300, 300).ravel()
        self.z_odds = (
            self.scale * self.line_relief * (self.odds * np.float32(severity)) + self.fixed_odds
        ).ravel()

    def update(self, trust: Floats, hint: Floats | None = None) -> None:
        self.trust = trust.reshape(self.error.shape)
        self.estimate = self.prediction + self.trust * self.error
        if hint is not None:
            self.estimate += self.scale * hint.reshape(self.error.shape)


class Restoration:
    """Layers that are restored together, with one predictor. Call `fit` or `run`, then `result`."""

    def __init__(self, layers: dict[int, Layer], sensitivity: float) -> None:
        self._layers, self._boldness = layers, sensitivity**2
        self._states = {key: _State(layer, self._boldness) for key, layer in layers.items()}

    def fit(self, inside: dict[int, Flags], steps: dict[int, float]) -> ImpulseModel:
        """Run every round, first fitting its predictor to each layer's pixels `inside`."""
        points = {key: scattered(inside[key], max(3000, 16384 // len(inside))) for key in inside}
        grains, fitted = {}, []
        for key, state in self._states.items():
            errors = np.abs(state.estimate - _around(state.estimate, 1.0, 0.0) / 8).take(points[key])
            trusted = errors[state.trust.take(points[key]) > 0.3]
            typical = quantiles(trusted, 0.5)[0] if trusted.size else 0
            grains[key] = float(max(typical, steps[key] / state.span, 1e-5))
        for severity in _SEVERITIES:
            edges = {key: state.edges(grains[key]) for key, state in self._states.items()}
            normal, target, count = np.zeros((kernels.TERMS,) * 2), np.zeros(kernels.TERMS), 1
            for key, state in self._states.items():
                terms, wanted = state.equations(edges[key], points[key], grains[key])
                normal += terms @ terms.T
                target += (terms * wanted).sum(axis=1)
                count += wanted.size
            # The ridge grows as the sample shrinks, so that tiny images get the mean of four neighbours.
            ridge = (0.08 + 30 / count) * np.diag(normal) + 1e-6 * np.trace(normal) + 1e-30
            weights = np.linalg.solve(normal + np.diag(ridge), target)
            fitted.append(weights.reshape(len(kernels.PAIRS), -1).astype(np.float32))
            for key, state in self._states.items():
                state.predict(edges[key], fitted[-1], grains[key], severity)
            if len(fitted) < len(_SEVERITIES):
                self._judge(grains)
        calibration = self._calibration(grains, inside)
        self._judge(grains)
        return ImpulseModel(grains, tuple(fitted), calibration)

    def run(self, model: ImpulseModel) -> ImpulseModel:
        for weights, severity in zip(model.weights, _SEVERITIES, strict=True):
            for key, state in self._states.items():
                state.predict(state.edges(model.grains[key]), weights, model.grains[key], severity)
            self._judge(model.grains)
        return model

    def result(self, key: int, signs: Sequence[int], model: ImpulseModel) -> tuple[Floats, Floats]:
        """A restored layer, and each sample's probability of being an impulse; 0 where it is kept."""
        state, plane, factor = self._states[key], self._layers[key].values, np.float32(model.calibration)
        doubt = 1 - state.trust
        boost = factor / (factor * doubt + state.trust)
        estimate = state.observed + boost * (state.estimate - state.observed)
        restored = np.clip(estimate, -0.5, 0.5) * state.span + state.middle
        changed = boost * doubt > _LEAST_MEMBERSHIP
        if len(signs) == 1:
            changed &= (plane - restored) * signs[0] > 0
        return np.where(changed, restored, plane), np.minimum(boost * doubt, 1) * changed

    def _judge(self, grains: dict[int, float]) -> None:
        correlations = _Correlations(self._states, grains)
        verdicts = [
            self._verdict(key, state.z, state.z_odds, correlations) for key, state in self._states.items()
        ]
        for state, verdict in zip(self._states.values(), verdicts, strict=True):
            state.update(*verdict)

    def _verdict(self, key: int, errors: Floats, odds: Floats, correlations: "_Correlations") -> list[Floats]:
        """The probability that a layer's samples with these errors are clean, and any hint from guides."""
        state = self._states[key]
        if not state.guides:
            return [kernels.judge(errors, odds)]
        first, second = state.guides[0], state.guides[-1]
        unrelated = np.zeros_like(errors)  # a lone guide is taken twice, the second time to no effect
        pairs = (correlations.of(key, first), unrelated, unrelated)
        if second != first:
            pairs = (pairs[0], correlations.of(key, second), correlations.of(first, second))
        b, c = self._states[first], self._states[second]
        return list(kernels.judge_jointly((errors, b.z, c.z), (odds, b.z_odds, c.z_odds), pairs))

    def _calibration(self, grains: dict[int, float], inside: dict[int, Flags]) -> float:
        """The factor by which the last round's odds are off, since real errors are not t distributed.

        Judging made-up impulses shows how many doubtful ones come with each unmistakable one. That gives the
        true share of impulses among the doubtful samples.
        """
        correlations = _Correlations(self._states, grains)
        doubtful, claimed, expected = 40.0, 12.0, 15.0  # a prior, for small samples
        for key, state in self._states.items():
            if state.odds:
                made_up = (np.arange(state.z.size) * 0.6180339887 % 1 - 0.5).astype(np.float32)
                errors = np.clip((made_up - state.prediction.ravel()) / state.scale.ravel(), -300, 300)
                off_lines = state.z_odds / np.ravel(state.line_relief)
                counted = (inside[key] & (state.fixed_odds == 0)).ravel()
                real = 1 - self._verdict(key, state.z, state.z_odds, correlations)[0][counted]
                fake = 1 - self._verdict(key, errors, off_lines, correlations)[0][counted]
                unsure, unsure_fakes = ((one > 0.1) & (one < 0.6) for one in (real, fake))
                doubtful, claimed = doubtful + unsure.sum(), claimed + real[unsure].sum(dtype=float)
                expected += unsure_fakes.sum() * np.sum(real > 0.95) / max(np.sum(fake > 0.95), 1)
        expected = min(expected, 0.9 * doubtful)
        factor = expected / (doubtful - expected) * (doubtful - claimed) / claimed
        return float(np.clip(factor * self._boldness, 0.7, 6))  # what the user asked for is no error


class _Correlations:
    """How closely two layers' prediction errors go together around each pixel."""

    def __init__(self, states: dict[int, _State], grains: dict[int, float]) -> None:
        self._states, self._grains = states, grains
        self._known: dict[tuple[int, int], Floats] = {}

    def _product(self, a: int, b: int) -> Floats:
        pair = min(a, b), max(a, b)
        if pair not in self._known:
            first, second = (self._states[key].estimate - self._states[key].prediction for key in pair)
            self._known[pair] = _around(first * second, 1.0, 1.0)
        return self._known[pair]

    def of(self, a: int, b: int) -> Floats:
        first, second = (
            np.abs(self._product(key, key)) + np.float32(self._grains[key] ** 2 / 4) for key in (a, b)
        )
        return np.float32(0.98) * (self._product(a, b) / np.sqrt(first * second)).clip(-1, 1).ravel()
