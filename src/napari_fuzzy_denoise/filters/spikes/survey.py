"""What a bounded set of pixels, each with its 5 x 5 neighbours, tells about one channel's noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...kernels.jit import Array, Doubles, Flags, Floats, Integers

ROUNDING = 4e-6  # the relative error that sums of float32 values may carry
NEAREST = [7, 11, 12, 16]  # among the 24 neighbours, row by row
_TOUCHING = [6, 7, 8, 11, 12, 15, 16, 17]
_Y, _X = np.delete(np.mgrid[-2:3, -2:3].reshape(2, -1), 12, axis=1)
# Differences between the means of opposite sides of the neighbours, and of their inner and outer ring.
_RELIEF = np.array([np.sign(_Y) / 10, np.sign(_X) / 10, np.where(_Y**2 + _X**2 <= 2, 1 / 8, -1 / 16)]).T
LEAST_HITS = 10  # fewer outliers say nothing about their kind


def scattered(allowed: Flags, most: int) -> Integers:
    """Flat indices of at most `most` true elements, evenly spread but in step with no row or column."""
    indices = np.flatnonzero(allowed)
    if indices.size <= most:
        return indices
    jitter = (np.arange(most) * 0.6180339887) % 1
    return indices[((np.arange(most) + jitter) * (indices.size / most)).astype(np.int64)]


def quantiles(values: Array, *shares: float) -> Doubles:
    """Order statistics, chosen so that negating the values mirrors them exactly."""
    ordered = np.sort(values)
    places = np.round(np.array(shares) * (ordered.size - 1), 6)
    return (ordered[np.floor(places).astype(int)].astype(float) + ordered[np.ceil(places).astype(int)]) / 2


@dataclass(frozen=True)
class LocalNoise:
    """The ordinary noise. Its variance is `variance` up to `level`, and grows by `gain` per unit beyond."""

    variance: float
    level: float = 0
    gain: float = 0  # negative if the variance grows towards low values
    whiteness: float = 1  # 1 if neighbouring pixels differ by independent noise, 0 if by smooth structure
    texture: float = 0  # 1 if the picture has sharp detail of its own, as towns have in satellite images

    def sigma(self, levels: Array) -> Doubles:
        """The noise at `levels`; at least that of rounding them to float32."""
        levels = levels.astype(float)
        grown = self.variance + np.maximum(self.gain * (levels - self.level), 0)
        return np.maximum(np.sqrt(grown), ROUNDING * np.abs(levels) + 1e-100)


class Survey:
    """The pixels at flat indices `points` of a plane, none within 2 of its border."""

    def __init__(self, plane: Floats, points: Integers, step: float) -> None:
        offsets = np.delete((np.arange(-2, 3)[:, None] * plane.shape[1] + np.arange(-2, 3)).ravel(), 12)
        self.centres = plane.take(points).astype(float)
        self.neighbours = plane.take(points[:, None] + offsets)
        self.ordered = np.sort(self.neighbours, axis=1)
        self.background = (self.ordered[:, 11].astype(float) + self.ordered[:, 12]) / 2
        self._step = step

    @cached_property
    def step(self) -> float:
        """One count: the dtype's, or that of a coarser lattice, as in scaled photon counts."""
        gaps = np.diff(np.unique(self.centres))
        if gaps.size < 2:
            return self._step
        multiples = gaps / gaps.min()
        on_lattice = np.mean(multiples < 1.01) > 0.5 and np.abs(multiples - np.rint(multiples)).max() < 0.05
        return max(self._step, float(gaps.min()) if on_lattice else 0)

    def grain(self) -> LocalNoise:
        """Measure the ordinary noise, and how much of the finest detail is the picture's own."""
        eight = self.neighbours[:, _TOUCHING].astype(float)
        # Second differences along both axes see noise, but hardly any blurred structure.
        finest = ((eight * [1, -2, 1, -2, -2, 1, -2, 1]).sum(axis=1) + 4 * self.centres) / 6
        eight.sort(axis=1)
        errors = self.centres - (eight[:, 3] + eight[:, 4]) / 2
        level = quantiles(self.background, 0.5)[0]
        usual, anywhere = self._growth(finest, level, np.ones(finest.size, bool))
        variance = self._variance(errors[usual])
        # On the flanks of bright puncta structure passes for noise, so only plateaus can prove a high gain.
        relief = np.abs(self.neighbours @ _RELIEF).max(axis=1)
        on_plateaus = self._growth(finest, level, relief <= 0.4 * np.abs(self.background - level))[1]
        modest = np.clip(anywhere, -3 * variance**0.5, 3 * variance**0.5)
        grain = LocalNoise(
            variance, float(level), float(max(on_plateaus, modest, self._lean(errors), key=abs))
        )

        fine, wide = (quantiles(np.abs(one), 0.8)[0] for one in (finest, self.centres - self.background))
        whiteness = np.clip((fine / wide - 0.55) / 0.35, 0, 1) if wide else 1
        bulk, tail = quantiles(np.abs(errors) / grain.sigma(self.background), 0.6, 0.97)
        texture = np.clip(tail / bulk / 3 - 1, 0, 1) * (1 - whiteness) if bulk else 0
        return replace(grain, whiteness=float(whiteness), texture=float(texture))

    def _growth(self, finest: Doubles, level: float, allowed: Flags) -> tuple[Flags, float]:
        """The pixels near the usual `level`, and a cautious slope of the variance from there on."""
        lowest, highest = quantiles(self.background, 0.001, 0.999)
        bins = np.rint((self.background - (lowest + highest) / 2) * (14.6 / (highest - lowest or 1)))
        bins[~allowed & (bins != np.median(bins))] = np.nan
        parts = [part for part in (bins == value for value in range(-7, 8)) if np.count_nonzero(part) >= 24]
        if len(parts) > 2:
            levels = np.array([quantiles(self.background[part], 0.5)[0] for part in parts])
            variances = np.array([self._variance(finest[part]) for part in parts])
            usual = np.argmin(np.abs(levels - level))
            apart = np.abs(levels - levels[usual]) > 3 * np.sqrt(variances[usual])
            if apart.any():
                slopes = (variances[apart] - variances[usual]) / (levels[apart] - levels[usual])
                lower, upper = quantiles(slopes, 0.3, 0.7)
                return parts[usual], float(max(lower, 0) + min(upper, 0))
        return np.ones(finest.size, bool), 0.0

    def _photon_height(self, errors: Doubles) -> float:
        """The mean height of amplified single photons above read noise, or 0 if the outliers are not such.

        They are many, fall on one pixel each and have exponential heights. Detector spots come in clusters,
        and their heights have a far longer tail.
        """
        limit = 4 * self._variance(errors) ** 0.5
        sign = np.sign(np.sign(errors[np.abs(errors) > limit]).sum())
        excess = errors * sign - limit
        hits = excess > 0
        if hits.sum() < max(0.002 * errors.size, 3 * LEAST_HITS):
            return 0
        lower, middle, upper = quantiles(excess[hits], 0.25, 0.5, 0.9)
        raised = (self.neighbours[hits][:, NEAREST] - self.background[hits, None]) * sign > limit
        alone = raised.mean() < 1.5 * hits.mean() + 0.02
        exponential = lower < 0.6 * middle and 2.3 * middle < upper < 5 * middle and middle < 12 * limit
        return float(sign * middle / np.log(2)) if alone and exponential else 0

    def _lean(self, errors: Doubles) -> float:
        """The gain that the noise's skew implies: a tail shared by the whole image is made of photons."""
        level = errors[self.background == quantiles(self.background, 0.5)[0]]
        events = level[level != 0]
        if max(0.002 * level.size, LEAST_HITS) < events.size < 0.5 * level.size:  # on no background at all
            return float(np.sign(np.sign(events).sum()) * quantiles(np.abs(events), 0.5)[0])
        distance = np.abs(self.background - quantiles(self.background, 0.5)[0])
        usual = errors[distance <= quantiles(distance, 0.6)[0] * (1 + 1e-4)]
        return max(float(0.4 * quantiles(usual, 0.05, 0.95).sum()), self._photon_height(errors), key=abs)

    def _variance(self, errors: Doubles) -> float:
        return float(max(quantiles(np.abs(errors), 0.85)[0] / 1.44, self.step) ** 2)
