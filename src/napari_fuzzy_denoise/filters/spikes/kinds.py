"""Tell from a survey whether a channel has independent impulses, of which kind, and how many."""

from dataclasses import dataclass

import numpy as np

from ...kernels.jit import Doubles, Flags
from .survey import LEAST_HITS, NEAREST, Survey, quantiles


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


def find_impulses(survey: Survey) -> Impulses:
    """Only those that are frequent, independent and unlike ordinary noise. Rare ones count as spots."""
    centres, ordered = survey.centres, survey.ordered
    if not centres.size:
        return Impulses()
    low, high = np.sort(centres)[[centres.size // 5000, -1 - centres.size // 5000]].tolist()
    if high - low <= 8 * survey.step:
        return Impulses(low, low + (max(high - low, survey.step, 1e-3 * abs(low)) or 1))

    # The picture under salt and pepper: the median of the neighbours that are neither, if there are any.
    count, first = ((ordered > low) & (ordered < high)).sum(axis=1), (ordered <= low).sum(axis=1)
    lower, upper = (
        ordered[np.arange(count.size), np.minimum(first + k // 2, 23)] for k in (count - 1, count)
    )
    picture = np.where(count > 0, (lower.astype(float) + upper) / 2, np.nan)

    dark, bright = _Extreme(survey, low, high, picture), _Extreme(survey, high, low, picture)
    pepper, salt = dark.share(), bright.share()
    pepper, salt = pepper or dark.share(partner=salt), salt or bright.share(partner=pepper)
    most = max(pepper, salt)
    lopsided = most > 0.1 and min(pepper, salt) < most / 10
    if (
        most > 0.8
        or pepper + salt > 0.99
        or (lopsided and (dark if pepper > salt else bright).is_floor(most))
    ):
        pepper = salt = 0

    background = (
        np.where(np.isnan(picture), survey.background, picture) if pepper or salt else survey.background
    )
    uniform = _uniform_share(survey, low, high, background, pepper + salt)
    # A share `clean`² of neighbouring pairs is clean, and a third of those differ by less than 0.6 σ.
    clean = 1 - pepper - salt - uniform
    jitter = quantiles(np.abs(centres - survey.neighbours[:, NEAREST[1]]), clean**2 / 3)[0] / 0.6
    return Impulses(low, high, pepper, salt, uniform, float(jitter))


class _Extreme:
    """One end of the range of values, and how often it occurs where the picture itself is far from it."""

    def __init__(self, survey: Survey, value: float, opposite: float, picture: Doubles) -> None:
        self._survey, self._value, self._picture = survey, value, picture
        self._gaps = np.abs(survey.centres - value)
        self._ordinary = (self._gaps > 0) & (survey.centres != opposite)
        # Where all neighbours are extreme, the picture may lie at the other extreme: a zero background.
        on_opposite = np.isnan(picture) & (survey.ordered[:, 4 if opposite > value else 19] == opposite)
        self._distance = np.abs(np.where(on_opposite, opposite, picture) - value)

    def share(self, partner: float | None = None) -> float:
        """The share of impulses at this extreme. A like share of the other one, `partner`, vouches for it."""
        if partner == 0 or np.count_nonzero(self._gaps == 0) < LEAST_HITS:
            return 0
        alike = np.count_nonzero(self._survey.neighbours == self._value, axis=1)
        # In a picture that is mostly near the extreme, only the insides of its few objects can tell.
        for distance, nearer in (
            (self._distance, 0.7),
            (np.abs(self._survey.background - self._value), 0.97),
        ):
            known = distance[~np.isnan(distance)]
            far = distance >= (quantiles(known, nearer)[0] * (1 - 1e-4) if known.size else np.inf)
            if far.any():  # leave out the rims of saturated or black regions
                usual = quantiles(alike[far], 0.5)[0]
                far &= alike <= usual + 3 + 2 * usual**0.5
            hits = int(np.count_nonzero(far & (self._gaps == 0)))
            if hits < LEAST_HITS or (share := float(hits / far.sum())) < 0.001:
                continue
            likely = 0.5 < share / partner < 2 if partner else not self._is_tail(far, distance[far], hits)
            if likely and self._is_scattered(far, share, hits):
                return share
        return 0

    def is_floor(self, share: float) -> bool:
        """Whether other values scatter as widely as they lie from it, as photon counts above 0 do."""
        chosen = self._ordinary & ~np.isnan(self._picture)
        if not chosen.any():
            return True
        distance = self._distance[chosen]
        calm = np.abs(self._survey.centres - self._picture)[chosen] < distance / 3
        return bool(calm[distance >= quantiles(distance, 0.5)[0]].mean() <= (0.85 if share < 0.6 else 0.97))

    def _is_tail(self, far: Flags, distance: Doubles, hits: int) -> bool:
        gaps = self._gaps[far]
        near_misses, halfway = (
            np.count_nonzero((gaps > 0) & (gaps < part * distance)) for part in (0.15, 0.5)
        )
        allowed = min(max(hits, 5 * int(near_misses)), 0.15 * int(self._ordinary[far].sum()) + 3)
        return bool(
            hits < 1.5 * near_misses or halfway > allowed or np.median(distance) <= 4 * self._survey.step
        )

    def _is_scattered(self, far: Flags, share: float, hits: int) -> bool:
        company = np.mean(self._survey.neighbours[far][:, NEAREST] == self._value, axis=1)
        attraction = company[self._gaps[far] == 0].mean() - company.mean()
        return bool(attraction < (1 - share) * (0.04 + 0.1 * share) + (share / hits) ** 0.5)


def _uniform_share(survey: Survey, low: float, high: float, background: Doubles, extremes: float) -> float:
    """The share of random values, from those that lie far from a quiet background."""
    span = high - low
    spread = survey.ordered[:, 17] - survey.ordered[:, 6]
    quiet = spread <= quantiles(spread, 0.5)[0] + 1e-5 * span
    centres, background = survey.centres[quiet], background[quiet]
    counted, upward = (centres > low) & (centres < high), centres > background
    distance, above, below = (
        np.abs(centres - background) / span,
        (high - background) / span,
        (background - low) / span,
    )

    def level_beyond(start: float) -> tuple[float, Flags]:
        """Impulses of any value are as dense at the range's ends as nearer in; a tail of noise thins out."""
        hits = counted & (distance > start)
        outer = hits & (distance > (start + np.where(upward, above, below)) / 2)
        count = outer.sum()
        if count < LEAST_HITS or count + 2 * np.sqrt(count) < 0.8 * (hits.sum() - count):
            return 0, outer
        share = hits.sum() / (np.maximum(above - start, 0) + np.maximum(below - start, 0)).sum()
        # A small share is believed only well clear of the ordinary noise.
        clear = start > 8 * np.median(distance)
        return share * (share > (start**2 / 15 if clear else 0.03)), outer

    def shoulder() -> tuple[float, Flags]:
        """Impulses with a bell-shaped histogram thin out too, but form a shoulder beside the noise."""
        near, next_ = (counted & (distance > start) & (distance <= start + 0.1) for start in (0.1, 0.2))
        hits = counted & (distance > 0.1)
        two_sided = min((hits & upward).sum(), (hits & ~upward).sum()) > 0.1 * hits.sum()
        found = next_.sum() > 3 * LEAST_HITS and near.sum() < (2.5 if two_sided else 1.2) * next_.sum()
        # Any one ordinary noise falls ever faster from its centre; a picture under impulses is a sharp peak.
        peaked = np.sum(distance <= 0.1) > max(2.5, 2 * near.sum() / max(next_.sum(), 1)) * near.sum()
        above_floor = min(np.median(above), np.median(below)) > 0.03  # or else they may be photons
        return (found and peaked and above_floor and extremes < 0.3) * 1.5 * hits.mean(), next_

    apart = np.abs(survey.neighbours[quiet][:, NEAREST] - background[:, None]) > 0.125 * span
    alone = ~apart.any(axis=1)

    def if_plausible(share: float, witnesses: Flags) -> float:
        # A few outliers on a dark field are hot pixels. The search for spots takes better care of puncta.
        least = 0.03 if min(np.median(above), np.median(below)) < 0.15 else 0
        if not least < share < 0.85 - extremes:
            return 0
        independent = alone[witnesses].mean() > 0.65 * alone.mean()
        # The rest must gather at the background, or else this is one broad noise and no picture.
        gathered = np.mean(distance < 0.125) > share / 4 + 0.45 * (1 - share - extremes)
        return float(share) if independent and gathered else 0

    # Further out, counts are fewer but clear of texture and of the ordinary noise's tail.
    return if_plausible(*level_beyond(0.25)) or max(
        if_plausible(*found) for found in (shoulder(), level_beyond(0.35), level_beyond(0.45))
    )
