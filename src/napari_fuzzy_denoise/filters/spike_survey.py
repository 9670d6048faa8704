"""What a bounded set of pixels, each with its 5 x 5 neighbours, tells about one channel's noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..kernels.jit import Array, Doubles, Flags, Floats, Integers

_NEAREST = [7, 11, 12, 16]  # among the 24 neighbours, row by row
_TOUCHING = [6, 7, 8, 11, 12, 15, 16, 17]
_LEAST_HITS = 10  # fewer are left to the search for spots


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
class Impulses:
    """Shares of samples replaced, independently of each other, by values from `low` to `high`."""

    low: float = 0
    high: float = 1
    pepper: float = 0  # by `low`
    salt: float = 0  # by `high`
    uniform: float = 0  # by anything between
    jitter: float = 0  # roughly the σ of the ordinary noise among them

    @property
    def amount(self) -> float:
        return self.pepper + self.salt + self.uniform


@dataclass(frozen=True)
class Grain:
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
        return np.maximum(np.sqrt(grown), 1e-6 * np.abs(levels) + 1e-100)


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
        """One count: the dtype's, or more if the values lie on a coarser lattice, as scaled photon counts do."""
        gaps = np.diff(np.unique(self.centres))
        if gaps.size < 2:
            return self._step
        multiples = gaps / gaps.min()
        on_lattice = np.mean(multiples < 1.01) > 0.5 and np.abs(multiples - np.rint(multiples)).max() < 0.05
        return max(self._step, float(gaps.min()) if on_lattice else 0)

    def impulses(self) -> Impulses:
        """Kind and amount of impulses; none unless they are frequent, independent and unlike a tail of noise."""
        low, high = np.sort(self.centres)[[self.centres.size // 5000, -1 - self.centres.size // 5000]]
        if high - low <= 8 * self.step:
            return Impulses(float(low), float(low + (max(high - low, self.step, 1e-3 * abs(low)) or 1)))
        between = (self.ordered > low) & (self.ordered < high)
        count, first = between.sum(axis=1), (self.ordered <= low).sum(axis=1)
        rows = np.arange(count.size)
        lower, upper = (self.ordered[rows, np.minimum(first + k // 2, 23)] for k in (count - 1, count))
        middle = np.where(count > 0, (lower.astype(float) + upper) / 2, np.nan)
        pepper, salt = self._share_at(low, high, middle), self._share_at(high, low, middle)
        if max(pepper, salt) > 0.6 or pepper + salt > 0.99:  # a background, not noise
            pepper = salt = 0
        uniform = self._uniform_share(low, high, middle, pepper + salt)
        # A share `clean`² of neighbouring pairs is clean, and a third of those differ by less than 0.6 σ.
        clean = 1 - pepper - salt - uniform
        jitter = quantiles(np.abs(self.centres - self.neighbours[:, 11]), clean**2 / 3)[0] / 0.6
        return Impulses(float(low), float(high), pepper, salt, uniform, float(jitter))

    def _share_at(self, extreme: float, opposite: float, middle: Doubles) -> float:
        """How often `extreme` occurs where the picture itself is far from it."""
        # Where all neighbours are extreme, the picture may be at the other extreme: a zero background.
        on_opposite = np.isnan(middle) & ((self.ordered == opposite).sum(axis=1) >= 20)
        distance = np.abs(np.where(on_opposite, opposite, middle) - extreme)
        known = ~np.isnan(distance)
        if not known.any():
            return 0
        far = distance >= quantiles(distance[known], 0.7)[0] * (1 - 1e-4)
        gaps = np.abs(self.centres[far] - extreme)
        hits, near_misses = np.sum(gaps == 0), np.sum((gaps > 0) & (gaps < 0.15 * distance[far]))
        inner = np.sum((gaps > 0) & (gaps < 0.5 * distance[far]))
        share = hits / far.sum()
        ordinary = np.sum((gaps > 0) & (self.centres[far] != opposite))
        is_tail = hits < 1.5 * near_misses or inner > min(max(hits, 5 * near_misses), 0.15 * ordinary + 3)
        if hits < _LEAST_HITS or share < 0.001 or is_tail or np.median(distance[far]) <= 4 * self.step:
            return 0
        company = np.mean(self.neighbours[far][gaps == 0][:, _NEAREST] == extreme)
        return float(share) if company < 1.3 * share + 0.04 else 0

    def _uniform_share(self, low: float, high: float, middle: Doubles, extremes: float) -> float:
        """The density of values far from a quiet background, if it stays level out to the range's ends."""
        span = high - low
        spread = self.ordered[:, 17] - self.ordered[:, 6]
        quiet = spread <= quantiles(spread, 0.5)[0] + 1e-5 * span
        background = (
            np.where(np.isnan(middle), self.background, middle)[quiet] if extremes else self.background[quiet]
        )
        centres = self.centres[quiet]
        counted = (centres > low) & (centres < high)
        apart = np.abs(self.neighbours[quiet][:, _NEAREST] - background[:, None]) > 0.125 * span
        upward = centres > background
        distance = np.abs(centres - background) / span
        above, below = (high - background) / span, (background - low) / span
        for start in (0.25, 0.35, 0.45):  # further out, until clear of the ordinary noise's tail
            hits = counted & (distance > start)
            outer = hits & (distance > (start + np.where(upward, above, below)) / 2)
            outer_count, inner_count = outer.sum(), hits.sum() - outer.sum()
            if outer_count >= _LEAST_HITS and outer_count + 2 * np.sqrt(outer_count) >= 0.8 * inner_count:
                share = hits.sum() / (np.maximum(above - start, 0) + np.maximum(below - start, 0)).sum()
                independent = apart[outer].mean() < 1.5 * apart.mean() + 0.06
                return float(share) if independent and start**2 / 15 < share < 0.85 - extremes else 0
        return 0

    def grain(self) -> Grain:
        """Measure the ordinary noise, and how much of the finest detail is the picture's own."""
        eight = self.neighbours[:, _TOUCHING].astype(float)
        # Second differences along both axes see noise, but hardly any blurred structure.
        finest = ((eight * [1, -2, 1, -2, -2, 1, -2, 1]).sum(axis=1) + 4 * self.centres) / 6
        eight.sort(axis=1)
        errors = self.centres - (eight[:, 3] + eight[:, 4]) / 2
        level = quantiles(self.background, 0.5)[0]
        usual, slope = self._growth(finest, level)
        grain = Grain(self._variance(errors[usual]), float(level), max(slope, self._lean(errors), key=abs))

        fine, wide = (quantiles(np.abs(one), 0.8)[0] for one in (finest, self.centres - self.background))
        whiteness = np.clip((fine / wide - 0.55) / 0.35, 0, 1) if wide else 1
        bulk, tail = quantiles(np.abs(errors) / grain.sigma(self.background), 0.6, 0.97)
        texture = np.clip(tail / bulk / 3 - 1, 0, 1) * (1 - whiteness) if bulk else 0
        return replace(grain, whiteness=float(whiteness), texture=float(texture))

    def _growth(self, finest: Doubles, level: float) -> tuple[Flags, float]:
        """The pixels near the usual `level`, and a cautious slope of the variance from there to other levels."""
        lowest, highest = quantiles(self.background, 0.001, 0.999)
        bins = np.rint((self.background - (lowest + highest) / 2) * (14.6 / (highest - lowest or 1)))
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

    @staticmethod
    def _lean(errors: Doubles) -> float:
        """The gain that the noise's skew implies: a long tail shared by the whole image is made of photons."""
        events = errors[errors != 0]
        if max(0.002 * errors.size, _LEAST_HITS) < events.size < 0.5 * errors.size:  # on no background at all
            return float(np.sign(np.sign(events).sum()) * quantiles(np.abs(events), 0.5)[0])
        return float(0.4 * quantiles(errors, 0.05, 0.95).sum())

    def _variance(self, errors: Doubles) -> float:
        return float(max(quantiles(np.abs(errors), 0.85)[0] / 1.44, self.step) ** 2)
