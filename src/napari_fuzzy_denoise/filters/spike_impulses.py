"""Restore a picture with independent impulses: a robust start, then rounds of predicting and judging."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..kernels import spike_impulses as kernels
from ..kernels.jit import Array, Flags, Floats, Integers
from .spike_survey import Impulses, quantiles

ROUNDS = 5
HALO = 15 + 5 * ROUNDS
T = dict(agree=0.07, line=1e-3, lw=0.03, b0=0.25, b1=1.5, bias=4, g=1.0, floor=0.3, flat=40, rho=0.97, cut=0.1, keep=1, s=.7,t=.6, last=1.0,ridge=.01)
_CERTAIN = np.float32(1e4)  # odds that no fit to the neighbours outweighs


@dataclass(frozen=True)
class ImpulseModel:
    """What `Restoration` learns from a sample."""

    grains: dict[int, float]  # per channel, a typical prediction error in units of its range
    weights: tuple[Floats, ...]  # the predictor of each round


def _around(values: Floats, first: float, second: float) -> Floats:
    """A weighted sum over the 5 x 5 neighbours, without the pixel itself."""
    return kernels.blur(values, first, second, 0.0, 1.0)


def _fill(values: Floats, trust: Floats) -> Floats:
    """Move each sample, as far as it is distrusted, to the mean of the nearest trusted ones."""
    weight = trust * trust * trust + np.float32(1e-12)
    sums = []
    for plane in (weight * values, weight):
        near = kernels.blur(plane, 0.25, 0.03, 0.004, 0.0)
        wide = kernels.blur(kernels.blur(near, 0.7, 0.3, 0.1, 0.0), 0.7, 0.3, 0.1, 0.0)
        sums.append(near + np.float32(3e-6) * wide + np.float32(1e-30))
    return values + (1 - trust) * (sums[0] / sums[1] - values)


class _Band:
    """One channel's state, in units in which its impulses span -0.5 to 0.5."""

    def __init__(self, plane: Floats, valid: Flags | None, noise: Impulses, boldness: float, signs: Sequence[int]):
        self.noise, self.signs = noise, signs
        self.middle, self.span = np.float32((noise.low + noise.high) / 2), np.float32(noise.high - noise.low)
        self.observed = np.clip((plane - self.middle) / self.span, -4, 4)
        self.odds = np.float32(boldness * noise.uniform / (1 - noise.amount))
        self.fixed_odds = np.zeros_like(plane)  # those that do not grow with the local scale
        self.trust = np.ones_like(plane)
        for sign, extreme, share in ((1, noise.high, noise.salt), (-1, noise.low, noise.pepper)):
            if share and sign in signs:
                self._suspect(plane == np.float32(extreme), share, boldness)
        if valid is not None:
            self.fixed_odds[~valid], self.trust[~valid] = _CERTAIN, 0
        if noise.uniform:
            self._seek_support()
        self.estimate = _fill(self.observed, self.trust)

    def _suspect(self, extreme: Flags, share: float, boldness: float) -> None:
        """An extreme value is an impulse, except where there are too many: saturation, or a black background."""
        marks = extreme.astype(np.float32)
        surplus = kernels.blur(marks, 1.0, 1.0, 1.0, 1.0) - 48 * share
        crowded = extreme & (surplus > 1.5 + 3.5 * (48 * share * (1 - share)) ** 0.5)
        self.fixed_odds[extreme] = _CERTAIN
        self.fixed_odds[crowded] = 0.3 * boldness * share / (1 - self.noise.amount)
        close = _around(marks, 1.0, 0.0) / 8 - share > 0.2 * (1 - self.noise.amount)
        self.trust[extreme] = (crowded & close)[extreme]

    def _seek_support(self) -> None:
        """Trust the samples that enough trusted neighbours agree with, or that continue a thin line."""
        lines = kernels.line_evidence(self.observed, T["lw"], self.noise.amount + 0.02) * np.float32(T["line"])
        allowed, doubt = self.trust, np.float32((T["b0"] + T["b1"] * self.odds) * T["agree"] / 0.3676)
        self.odds = self.odds / (1 + T["keep"] * lines)
        for _ in range(3):
            agreement = kernels.support(self.observed, self.trust, T["agree"]) * (1 + lines)
            self.trust = allowed * np.square(agreement / (agreement + doubt))

    def find_edges(self, grain: float) -> None:
        """Measure the local edge: its strength, and how far it lies along the axes and the diagonals."""
        t = T["t"] ** 0.5
        energy, axial, diagonal = (kernels.blur(one, t, t**4, 0.0, 0.0) for one in kernels.gradient_products(self.estimate))
        norm = 1 / (energy + np.float32(10 * T["flat"] * grain * grain))
        self.edges = energy * norm, axial * norm, diagonal * norm

    def equations(self, points: Integers, grain: float) -> tuple[Array, Array]:
        """The weighted terms of `kernels.predict` at `points`, and what they should add up to."""
        width, at = self.estimate.shape[1], self.estimate.take
        mean = (at(points - 1) + at(points + 1) + at(points - width) + at(points + width)) / 4
        offsets = np.array([dy * width + dx for dy, dx in kernels.PAIRS])[:, None]
        pairs = at(points + offsets) + at(points - offsets) - 2 * mean
        strength, a, d = (edge.take(points) for edge in self.edges)
        weight = np.square(self.trust.take(points)) / np.sqrt(np.abs(pairs[:3]).mean(axis=0) / 2 + 2 * grain)
        terms = np.array([np.ones_like(a), strength, a, a * a, a * d, d, d * d]) * weight
        return (pairs[:, None] * terms).reshape(-1, points.size), (at(points) - mean) * weight

    def predict(self, weights: Floats, grain: float, severity: float) -> None:
        """Compare each sample with its prediction, in units of its trusted neighbours' errors."""
        self.prediction = np.clip(kernels.predict(self.estimate, *self.edges, weights), -4, 4)
        del self.edges
        self.error = self.observed - self.prediction
        s = T["s"] ** 0.5
        sizes = _around(self.trust * np.abs(self.error), s, s**4).clip(0) + np.float32(0.3 * grain * 3)
        self.scale = T["g"] * sizes / (_around(self.trust, s, s**4) + np.float32(0.3)) + np.float32(T["floor"] * grain)
        self.z = np.clip(self.error / self.scale, -300, 300).ravel()
        odds = self.scale * (self.odds * np.float32(severity))
        if len(self.signs) == 1:
            odds *= self.error * self.signs[0] > 0
        self.z_odds = (odds + self.fixed_odds).ravel()

    def update(self, trust: Floats, hint: Floats | None = None) -> None:
        self.trust = trust.reshape(self.error.shape)
        self.estimate = self.prediction + self.trust * self.error
        if hint is not None:
            self.estimate += self.scale * hint.reshape(self.error.shape)


class Restoration:
    """The channels in `noises`, restored together. `guides` names up to two others that resemble each."""

    def __init__(
        self,
        values: Sequence[Floats],
        valid: Sequence[Flags | None],
        noises: dict[int, Impulses],
        guides: Sequence[Sequence[int]],
        sensitivity: float,
        signs: Sequence[int],
    ) -> None:
        self._guides = guides
        self._bands = {c: _Band(values[c], valid[c], noise, sensitivity**2, signs) for c, noise in noises.items()}

    def fit(self, points: dict[int, Integers], steps: Sequence[float]) -> ImpulseModel:
        """Run every round, first fitting its predictor to the channels' pixels at `points`."""
        grains, fitted = {}, []
        for channel, band in self._bands.items():
            errors = np.abs(band.estimate - _around(band.estimate, 1.0, 0.0) / 8).take(points[channel])
            trusted = errors[band.trust.take(points[channel]) > 0.3]
            typical = quantiles(trusted, 0.5)[0] if trusted.size else 0
            grains[channel] = float(max(typical, steps[channel] / band.span, 1e-5))
        for index in range(ROUNDS):
            normal, target = np.zeros((77, 77)), np.zeros(77)
            for channel, band in self._bands.items():
                band.find_edges(grains[channel])
                terms, wanted = band.equations(points[channel][:: 1 + len(self._bands) // 3], grains[channel])
                normal += terms @ terms.T
                target += (terms * wanted).sum(axis=1)
            # The ridge grows as the sample shrinks, so that tiny images get the plain mean of four neighbours.
            ridge = (T["ridge"] + 30 / max(1, sum(map(len, points.values())))) * np.diag(normal) + 1e-6 * np.trace(normal) + 1e-30
            fitted.append(np.linalg.solve(normal + np.diag(ridge), target).reshape(11, 7).astype(np.float32))
            self._judge(index, fitted[-1], grains)
        return ImpulseModel(grains, tuple(fitted))

    def run(self, model: ImpulseModel) -> None:
        for index, weights in enumerate(model.weights):
            for channel, band in self._bands.items():
                band.find_edges(model.grains[channel])
            self._judge(index, weights, model.grains)

    def result(self, channel: int, plane: Floats) -> tuple[Floats, Floats]:
        """The restored `plane`, and each sample's probability of being an impulse; 0 where it is kept."""
        band = self._bands[channel]
        changed = band.trust < 1 - T["cut"]
        if len(band.signs) == 1:
            changed &= (band.observed - band.estimate) * band.signs[0] > 0
        restored = np.clip(band.estimate, -0.5, 0.5) * band.span + band.middle
        return np.where(changed, restored, plane), (1 - band.trust) * changed

    def _judge(self, index: int, weights: Floats, grains: dict[int, float]) -> None:
        # Early rounds are severe: a clean sample wrongly doubted comes back, but impulses shield each other.
        severity = T["bias"] ** (1 - index / (ROUNDS - 1)) * T["last"]
        for channel, band in self._bands.items():
            band.predict(weights, grains[channel], severity)
        correlations = _Correlations(self._bands, grains)
        verdicts = {}
        for channel, band in self._bands.items():
            guides = [guide for guide in self._guides[channel] if guide in self._bands]
            if not guides or not band.noise.amount:
                verdicts[channel] = (kernels.judge(band.z, band.z_odds),)
                continue
            first, second = guides[0], guides[-1]
            trio, unrelated = (band, self._bands[first], self._bands[second]), np.zeros_like(band.z)
            pairs = [correlations.of(channel, first), unrelated, unrelated]
            if second != first:
                pairs[1:] = correlations.of(channel, second), correlations.of(first, second)
            errors, odds = tuple(one.z for one in trio), tuple(one.z_odds for one in trio)
            verdicts[channel] = tuple(kernels.judge_jointly(errors, odds, tuple(pairs)))
        for channel, band in self._bands.items():
            band.update(*verdicts[channel])


class _Correlations:
    """How closely two channels' prediction errors go together around each pixel."""

    def __init__(self, bands: dict[int, _Band], grains: dict[int, float]) -> None:
        self._bands, self._grains = bands, grains
        self._known: dict[tuple[int, int], Floats] = {}

    def _product(self, a: int, b: int) -> Floats:
        key = min(a, b), max(a, b)
        if key not in self._known:
            first, second = (self._bands[c].estimate - self._bands[c].prediction for c in key)
            self._known[key] = _around(first * second, 1.0, 1.0)
        return self._known[key]

    def of(self, a: int, b: int) -> Floats:
        sizes = [np.sqrt(np.abs(self._product(c, c)) + np.float32(self._grains[c] ** 2 / 4)) for c in (a, b)]
        return np.float32(T["rho"]) * (self._product(a, b) / (sizes[0] * sizes[1])).clip(-1, 1).ravel()
