"""Restore a picture with independent impulses: a robust start, then rounds of predicting and judging."""

from dataclasses import dataclass

import numpy as np

from ...engine.survey import GOLDEN
from ...kernels.jit import Doubles, Flags, Floats, Integers
from ...kernels.spikes import impulses as kernels
from ...noise_model.numerics import median_among, scattered
from .layer import EIGHT, START_REACH, TINY, Layer, LayerState, around
from .optics import GROUND_DISTANCE, ground_at, on_puncta

# How much each round overstates the odds of an impulse. A clean sample wrongly doubted comes back in the
# next round, but impulses that are let through shield each other.
_SEVERITIES = (4.0, 2.8, 2.0, 1.4, 1.0)
# In each round, edges reach 4 and the scale 2.
IMPULSE_REACH = START_REACH + 6 * len(_SEVERITIES) + GROUND_DISTANCE + 2
_SPARING_PUNCTA = 0.15  # among more random values than this, few puncta are whole enough to be told
_PLAIN_PUNCTUM = 2.0  # σ
_PROBES, _FEWEST_PROBES = 16384, 3000  # pixels that the predictor is fitted to: in all, and in each layer
_LEAST_GRAIN = 1e-5  # of the range, so that a picture without noise still has a scale
# As shares of each term's own power, and of all together: the second keeps terms that never occur solvable.
_RIDGE, _LEAST_RIDGE = 0.08, 1e-6
_UNSURE, _SURE = (0.1, 0.6), 0.95  # memberships that calibration corrects, and that it counts on
# As a typical photograph gives, for small samples.
_PRIOR_UNSURE, _PRIOR_CLAIMED, _PRIOR_TRUE = 40.0, 12.0, 15.0
_MOST_TRUE = 0.9
_CALIBRATIONS = (0.7, 6.0)  # the range that photographs and micrographs call for


@dataclass(frozen=True)
class ImpulseModel:
    """What `Restoration` learns from a sample."""

    grains: dict[int, float]  # per channel, a typical prediction error as a share of its range
    weights: tuple[Floats, ...]  # the predictor of each round
    calibration: float  # corrects the last round's odds


class Restoration:
    """Layers that are restored together, with one predictor. Call `fit` or `run`, then `result`."""

    def __init__(self, layers: dict[int, Layer], sensitivity: float) -> None:
        self._layers, self._boldness = layers, sensitivity**2
        self._states = {key: LayerState(layer, self._boldness) for key, layer in layers.items()}
        self.keys = list(layers)

    def fit(self, inside: dict[int, Flags], steps: Doubles) -> ImpulseModel:
        """Run every round, first fitting its predictor to each layer's pixels `inside`."""
        points = {key: scattered(inside[key], max(_FEWEST_PROBES, _PROBES // len(inside))) for key in inside}
        grains: dict[int, float] = {}
        fitted = []
        for key, state in self._states.items():
            errors = np.abs(state.estimate - around(state.estimate, EIGHT) / 8).take(points[key])
            trusted = errors[state.trust.take(points[key]) > 0.5]
            typical = median_among(trusted) if trusted.size else 0
            grains.setdefault(
                state.channel, float(max(typical, steps[state.channel] / state.span, _LEAST_GRAIN))
            )
        for severity in _SEVERITIES:
            normal = np.zeros((kernels.TERMS,) * 2)
            target = np.zeros(kernels.TERMS)
            for key, state in self._states.items():
                state.find_edges(grains[state.channel])
                terms, wanted = state.equations(points[key], grains[state.channel])
                normal += terms @ terms.T
                target += (terms * wanted).sum(axis=1)
            ridge = _RIDGE * np.diag(normal) + _LEAST_RIDGE * np.trace(normal) + TINY
            weights = np.linalg.solve(normal + np.diag(ridge), target)
            fitted.append(weights.reshape(len(kernels.PAIRS), -1).astype(np.float32))
            for state in self._states.values():
                state.predict(fitted[-1], grains[state.channel], severity)
            if len(fitted) < len(_SEVERITIES):
                self._judge(grains)
        calibration = self._calibration(grains, inside)
        self._judge(grains)
        return ImpulseModel(grains, tuple(fitted), calibration)

    def run(self, model: ImpulseModel) -> None:
        for weights, severity in zip(model.weights, _SEVERITIES, strict=True):
            for state in self._states.values():
                state.find_edges(model.grains[state.channel])
                state.predict(weights, model.grains[state.channel], severity)
            self._judge(model.grains)

    def result(self, key: int, model: ImpulseModel) -> tuple[Floats, Floats]:
        """A restored layer, and each sample's probability of being an impulse; 0 where it is kept."""
        state = self._states[key]
        plane = self._layers[key].values
        factor = np.float32(model.calibration)
        restored, membership = np.empty((2, *plane.shape), np.float32)
        rounds = state.observed, state.estimate, state.prediction, state.trust
        kernels.conclude(plane, rounds, (state.middle, state.span), factor, restored, membership)
        if 0 < self._layers[key].noise.uniform < _SPARING_PUNCTA:
            spared = _puncta_among(plane, restored, self._layers[key].noise.jitter)
            restored.put(spared, plane.take(spared))
            membership.put(spared, 0)
        return restored, membership

    def _judge(self, grains: dict[int, float]) -> None:
        correlations = _Correlations(self._states, grains)
        hints = [
            self._verdict(key, state.scores, correlations, state.trust) for key, state in self._states.items()
        ]
        for state, hint in zip(self._states.values(), hints, strict=True):
            state.update(hint)

    def _verdict(self, key: int, scores: Floats, correlations: "_Correlations", out: Floats) -> Floats | None:
        """Write the probability that a layer's samples with these scores are clean.

        Returns any hint from guides.
        """
        state = self._states[key]
        if not state.guides:
            kernels.judge(scores, out)
            return None
        first, second = state.guides[0], state.guides[-1]
        # A lone guide is taken twice, once to no effect.
        unrelated, hint = np.zeros_like(out), np.empty_like(out)
        pairs = (correlations.of(key, first), unrelated, unrelated)
        if second != first:
            pairs = (pairs[0], correlations.of(key, second), correlations.of(first, second))
        kernels.judge_jointly(
            (scores, self._states[first].scores, self._states[second].scores), pairs, out, hint
        )
        return hint

    def _calibration(self, grains: dict[int, float], inside: dict[int, Flags]) -> float:
        """The factor by which the last round's odds are off, since real errors are not t distributed.

        Judging made-up impulses shows how many doubtful ones come with each unmistakable one. That gives the
        true share of impulses among the doubtful samples.
        """
        correlations = _Correlations(self._states, grains)
        doubtful, claimed, expected = _PRIOR_UNSURE, _PRIOR_CLAIMED, _PRIOR_TRUE
        for key, state in self._states.items():
            if np.any(state.odds):
                made_up = np.arange(state.scale.size).reshape(state.scale.shape) * GOLDEN
                made_up = (made_up - np.floor(made_up) - 0.5).astype(np.float32)
                trusts = np.empty_like(state.scores)
                for scores, trust in zip((state.scores, state.scores_of(made_up)), trusts, strict=True):
                    self._verdict(key, scores, correlations, trust)
                counted = inside[key] & (state.fixed_odds == 0)
                real, fake = (1 - trust[counted] for trust in trusts)
                unsure, unsure_fakes = ((one > _UNSURE[0]) & (one < _UNSURE[1]) for one in (real, fake))
                doubtful = doubtful + unsure.sum()
                claimed = claimed + real[unsure].sum(dtype=float)
                expected += unsure_fakes.sum() * np.sum(real > _SURE) / max(np.sum(fake > _SURE), 1)
        expected = min(expected, _MOST_TRUE * doubtful)
        factor = expected / (doubtful - expected) * (doubtful - claimed) / claimed
        return float(np.clip(factor * self._boldness, *_CALIBRATIONS))  # what the user asked for is no error


def _puncta_among(plane: Floats, restored: Floats, sigma: float) -> Integers:
    """The pixels of puncta whose peak was cut. They are too steep for the predictor, yet no impulses."""
    is_cut = np.zeros(plane.shape, bool)
    inner = np.s_[GROUND_DISTANCE:-GROUND_DISTANCE, GROUND_DISTANCE:-GROUND_DISTANCE]
    is_cut[inner] = (plane - restored)[inner] > _PLAIN_PUNCTUM * sigma
    peaks = np.flatnonzero(is_cut)
    return on_puncta(plane, peaks, ground_at(restored, peaks), sigma)


class _Correlations:
    """How closely two layers' prediction errors go together around each pixel."""

    def __init__(self, states: dict[int, LayerState], grains: dict[int, float]) -> None:
        self._states, self._grains = states, grains
        self._known: dict[tuple[int, int], Floats] = {}

    def of(self, a: int, b: int) -> Floats:
        pair = a, b = min(a, b), max(a, b)
        if pair not in self._known:
            first, second = self._states[a], self._states[b]
            out = self._known[pair] = np.zeros_like(first.estimate)
            planes = first.estimate, first.prediction, second.estimate, second.prediction
            floors = self._grains[first.channel] ** 2 / 4, self._grains[second.channel] ** 2 / 4
            kernels.correlate(planes, floors, np.empty_like(out[:3]), out)
        return self._known[pair]
