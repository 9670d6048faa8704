"""Find and remove sparse detector spots in one channel: hot and dead pixels, clusters and tracks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.jit import Flags, Floats, Integers
from ..guides import Guide, median_of
from ..optics import window
from ..sheet import Bounds
from .clusters import Context, Spots
from .context import read_context
from .odds import LEAST_SCORE, USUAL_RIM, Odds, fit_rim, member_probability
from .search import ROUNDING, Predictor, Scope, Search, margin
from .tracks import TRACK_REACH, find_tracks

REACHES = (20, 5)  # how far a cluster may extend from its seed, in the first pass and in the second
_HOT_PIXEL_REACH = 1
SPOT_REACH = TRACK_REACH + sum(2 + reach + margin(reach) for reach in REACHES) + REACHES[1] + 3

_LEAST_MEMBERSHIP = 0.2
_OWN_SHARE = 0.4  # of a peak in the difference from other bands, or frames, that the plane must show
_WITNESSED = 3.0  # what other bands show too is nearly always real, so its score is divided by this
_COLOURS = 4
_STEADY = 0.25  # of a hot pixel's excess, that every frame must show


@dataclass(frozen=True)
class SpotModel:
    alone: Predictor
    guided: Predictor | None  # for the plane less its guide, if it has one
    largest: int | None
    # For bright and for dark spots.
    odds: tuple[Odds, Odds] = (Odds(), Odds())
    shares: tuple[float, float] = (0, 0)  # of the sample, under each
    context: Context = Context()
    rim: float = USUAL_RIM

    def scope(self, reach: int, bounds: Bounds) -> Scope:
        return Scope(min(odds.least for odds in self.odds), self.context, self.largest, reach, bounds)


def fit_spots(
    plane: Floats, inside: Flags, model: SpotModel, guide: Guide | None, bounds: Bounds, sensitivity: float
) -> SpotModel:
    """Fit the odds to the clusters that lie `inside`."""
    search = Search(plane, plane, model.alone, model.scope(REACHES[0], bounds))
    model = replace(model, context=read_context(search, inside))
    search.scope = model.scope(REACHES[0], bounds)
    spots = _find_spots(search, model, guide)
    spots = spots.where(inside.take(spots.seeds) & inside.take(spots.pixels))
    odds, shares = [], []
    for sign in (1, -1):
        own = spots.where(spots.excess * sign > spots.unrest)
        odds.append(
            Odds.fit(
                own.score[np.unique(own.seeds, return_index=True)[1]], model.context.texture, sensitivity
            )
        )
        shares.append(np.unique(own.pixels[own.score > odds[-1].least]).size / np.count_nonzero(inside))
    model = replace(model, odds=(odds[0], odds[1]), shares=(shares[0], shares[1]))
    spikes = spots.where(_likeliest(spots, model))
    beside = spikes.where(spikes.pixels != spikes.seeds)
    count = np.unique(spikes.seeds).size
    return replace(model, rim=fit_rim(np.abs(beside.excess) / beside.unrest, count, model.context.texture))


def remove_spots(
    values: Floats, membership: Floats, model: SpotModel, guide: Guide | None, bounds: Bounds
) -> None:
    """Remove them in place: tracks and clusters, then clusters that a stronger neighbour hid."""
    scope = model.scope(REACHES[0], bounds)
    search, tracks = Search(values, values, model.alone, scope), None
    spots = _find_spots(search, model, guide)
    if model.largest is None:
        outliers = (
            search.outliers if guide is None else search.outliers[~guide.shows(values, search.outliers)]
        )
        tracks = find_tracks(search, outliers, model.odds[search.sign < 0].least)
    spots = _subtract(spots, model, values, membership)
    if tracks is not None:
        # Where a cluster has taken part of a track, that has the better fill.
        left = membership.take(tracks.pixels) == 0
        values.put(tracks.pixels[left], tracks.ground[left])
        membership.put(tracks.pixels[left], tracks.membership[left])
    if spots.pixels.size or (tracks is not None and tracks.pixels.size):
        # Anything fainter beside a spike is its rim, whatever the sensitivity.
        scope = scope._replace(
            least_score=max(scope.least_score, LEAST_SCORE), reach=REACHES[1], near=membership
        )
        hidden = _find_spots(Search(values, values, model.alone, scope, search), model, guide)
        if guide is not None:  # it still holds a hot pixel that has gone, and would put it back
            signed, gone = (one.pixels * np.sign(one.excess).astype(int) for one in (hidden, spots))
            hidden = hidden.where(~np.isin(-signed, gone))
        _subtract(hidden, model, values, membership)


def remove_hot_pixels(
    values: Floats, membership: Floats, model: SpotModel, frames: Sequence[Floats], bounds: Bounds
) -> None:
    """Take out, in place, offsets that are too faint to see in one frame but stand out in all of `frames`."""
    steady_plane = median_of(frames)
    hot = Search(steady_plane, steady_plane, model.alone, model.scope(_HOT_PIXEL_REACH, bounds)).grow()
    steady, eight = membership.take(hot.pixels) == 0, window(1, values.shape[1])
    for frame in frames if steady.any() else ():
        height = frame.take(hot.pixels) - np.median(frame.take(hot.pixels[:, None] + eight), axis=1)
        steady &= height / hot.excess > _STEADY
    _subtract(hot.where(steady), model, values, membership)


def _find_spots(alone: Search, model: SpotModel, guide: Guide | None) -> Spots:
    if guide is None or model.guided is None:
        return alone.grow()
    guided = Search(alone.plane - guide.values, alone.plane, model.guided, alone.scope)
    # A spike in the guide shows in the difference too, but not in the plane.
    own = guided.share_in(alone.plane) > _OWN_SHARE
    first = guided.grow(own & ~guided.moving(guide) & ~guided.witnessed(guide))
    # One particle can hit all the colours of a camera, but not all the bands of a spectrometer.
    witnessed = _WITNESSED * max(guide.related / _COLOURS, 1) ** 2
    handicap = np.where(alone.witnessed(guide), witnessed, 1.0)
    return first.joined(alone.grow(~alone.moving(guide) & ~np.isin(alone.seeds, first.seeds), handicap))


def _likeliest(spots: Spots, model: SpotModel) -> Integers:
    """The members of the clusters that score enough. A pixel that several claim follows the best."""
    least = np.where(spots.excess < 0, model.odds[1].least, model.odds[0].least)
    likely = np.flatnonzero(spots.score > least)
    likely = likely[np.lexsort((-spots.score[likely], spots.pixels[likely]))]
    return likely[np.diff(spots.pixels[likely], prepend=-1) > 0]


def _subtract(spots: Spots, model: SpotModel, values: Floats, membership: Floats) -> Spots:
    """Take the likely spots out of `values`, and return them."""
    if not spots.pixels.size:
        return spots
    thresholds, steepness, _ = np.array(model.odds)[(spots.excess < 0).astype(int)].T
    rims = np.where(spots.pixels == spots.seeds, USUAL_RIM, model.rim)
    degree = member_probability(spots.excess / spots.unrest, rims)
    degree /= 1 + (thresholds / spots.score) ** steepness
    spots, degree = spots.where(degree > _LEAST_MEMBERSHIP), degree[degree > _LEAST_MEMBERSHIP]
    likely = _likeliest(spots, model)
    spots, degree = spots.where(likely), degree[likely]
    values.put(spots.pixels, values.take(spots.pixels) - spots.excess)
    # Under a huge spike, rounding errors can exceed the noise. The median around it is then the better fill.
    huge = spots.where(ROUNDING * np.abs(spots.excess) > math.sqrt(model.alone.errors.floor))
    medians = np.sort(values.take(huge.pixels[:, None] + window(2, values.shape[1])), axis=1)[:, 12]
    lost = np.abs(values.take(huge.pixels) - medians) < ROUNDING * np.abs(huge.excess)
    values.put(huge.pixels[lost], medians[lost])
    membership.put(spots.pixels, np.maximum(membership.take(spots.pixels), degree))
    return spots
