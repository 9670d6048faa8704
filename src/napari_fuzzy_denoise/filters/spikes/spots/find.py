"""Find and remove sparse detector spots in one channel: hot and dead pixels, clusters and tracks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.jit import Flags, Floats, Integers
from ..guides import Guide, median_of
from ..optics import window
from ..sheet import Bounds
from ..steering import DOUBTFUL_WIDTH, Steering
from .clusters import Context, Spots
from .context import is_as_sharp_as_pixels, range_of_scene, read_context
from .narrow import Peaks, find_peaks, ground_distance, narrow_peaks, remove_peaks
from .odds import LEAST_SCORE, USUAL_RIM, Odds, fit_rim, member_probability
from .search import ROUNDING, Predictor, Scope, Search, margin
from .streaks import find_streaks
from .tracks import TRACK_REACH, Tracks, find_tracks

REACHES = (20, 5)  # how far a cluster may extend from its seed, in the first pass and in the second
_HOT_PIXEL_REACH = 1

_LEAST_MEMBERSHIP = 0.2
_OWN_SHARE = 0.4  # of a peak in the difference from other bands, or frames, that the plane must show
_WITNESSED = 3.0  # what other bands show too is nearly always real, so its score is divided by this
_HANDFUL = 12  # spots in a sample. A detector that has more leaves no doubt about them
_RIMMED, _HALO, _HALO_WIDTH = 8, 0.5, 6  # a rim of so many pixels can have a halo: its share, and its width
_COLOURS = 4
SPOT_REACH = (
    TRACK_REACH
    + sum(2 + reach + margin(reach) for reach in REACHES)
    + REACHES[1]
    + 2 * ground_distance(_HALO_WIDTH)
)
_STEADY = 0.25  # of a hot pixel's excess, that every frame must show


@dataclass(frozen=True)
class SpotModel:
    alone: Predictor
    guided: Predictor | None  # for the plane less its guide, if it has one
    steering: Steering
    # For bright and for dark spots.
    odds: tuple[Odds, Odds] = (Odds(), Odds())
    shares: tuple[float, float] = (0, 0)  # of the sample, under each
    context: Context = Context()
    rim: float = USUAL_RIM
    real: tuple[float, float] = (math.inf, -math.inf)  # a spot whose values lie between these stays
    doubtful: int = 0  # spots in the sample

    def scope(self, reach: int, bounds: Bounds) -> Scope:
        return Scope(
            min(odds.least for odds in self.odds), self.context, self.steering.largest, reach, bounds
        )


def fit_spots(
    plane: Floats,
    inside: Flags,
    model: SpotModel,
    guide: Guide | None,
    bounds: Bounds,
    counts_doubtful: bool = False,
) -> SpotModel:
    """Fit the odds to the clusters that lie `inside`."""
    steering = model.steering
    search = Search(plane, plane, model.alone, model.scope(REACHES[0], bounds))
    model = replace(model, context=read_context(search, inside, steering.blur))
    search.scope = model.scope(REACHES[0], bounds)
    spots = _find_spots(search, model, guide)
    spots = spots.where(inside.take(spots.seeds) & inside.take(spots.pixels))
    bright, dark = (spots.where(spots.excess * sign > spots.unrest) for sign in (1, -1))
    model = replace(model, odds=(_odds_of(bright, model.context), _odds_of(dark, model.context)))
    # All but the threshold is as at sensitivity 1, so that raising that never removes less.
    spikes = spots.where(_likeliest(spots, model))
    beside, count = spikes.where(spikes.pixels != spikes.seeds), np.unique(spikes.seeds).size
    rim = fit_rim(np.abs(beside.excess) / beside.unrest, count, model.context.texture)
    odds = model.odds[0].bolder(steering.sensitivity), model.odds[1].bolder(steering.sensitivity)
    model = replace(model, rim=rim, odds=odds)
    spikes = spots.where(_likeliest(spots, model))
    scene = inside.copy()  # without the candidates, whose own edges are sharp
    scene.put(spikes.pixels[:, None] + window(2, plane.shape[1]), False)
    if scene.any() and _has_objects_like_spikes(search, scene, count, steering, guide):
        model = replace(model, real=range_of_scene(plane, scene))
    gone = spikes.where(_is_unreal(plane.take(spikes.seeds), model))
    bright_share, dark_share = (np.sum(gone.excess * sign > gone.unrest) / inside.sum() for sign in (1, -1))
    doubtful = _count_doubtful(search, inside, spikes, model, guide) if counts_doubtful else 0
    return replace(model, shares=(float(bright_share), float(dark_share)), doubtful=doubtful)


def _has_objects_like_spikes(
    search: Search, scene: Flags, candidates: int, steering: Steering, guide: Guide | None
) -> bool:
    if steering.smallest_object is not None:
        return steering.smallest_object == 1
    if candidates > _HANDFUL or steering.doubtful_share or (guide is not None and guide.frames):
        return False
    return is_as_sharp_as_pixels(search, scene)


def _count_doubtful(
    search: Search, inside: Flags, spikes: Spots, model: SpotModel, guide: Guide | None
) -> int:
    """The `spikes` that stay as objects of a sharp scene, and the other peaks that are narrow."""
    steering = model.steering
    if steering.smallest_object is not None:
        return 0
    tops = spikes.where((spikes.pixels == spikes.seeds) & np.isin(np.sign(spikes.excess), steering.signs))
    count = np.count_nonzero(~_is_unreal(search.plane.take(tops.pixels), model))
    for peaks in _narrow_peaks(search, model, guide, DOUBTFUL_WIDTH):
        stay = inside.take(peaks.pixels) & (peaks.widths >= steering.narrowest)
        count += np.setdiff1d(peaks.pixels[stay], spikes.pixels).size
    return int(count)


def _odds_of(spots: Spots, context: Context) -> Odds:
    return Odds.fit(spots.score[np.unique(spots.seeds, return_index=True)[1]], context.texture)


def _is_unreal(values: Floats, model: SpotModel) -> Flags:
    return (values < model.real[0]) | (values > model.real[1])


def _narrow_peaks(search: Search, model: SpotModel, guide: Guide | None, width: float) -> Iterator[Peaks]:
    """Of each polarity. Unless the optics are stated, what other bands or frames show too is not in doubt."""
    for sign in model.steering.signs:
        peaks = narrow_peaks(
            search, find_peaks(search, width, sign), width, sign, max(model.odds[sign < 0].least, LEAST_SCORE)
        )
        if guide is not None and model.steering.smallest_object is None:
            peaks = peaks.where(~guide.shows(search.plane, peaks.pixels))
        yield peaks


def remove_spots(
    values: Floats, membership: Floats, model: SpotModel, guide: Guide | None, bounds: Bounds
) -> None:
    """Remove them in place: tracks and clusters, then clusters that a stronger neighbour hid."""
    scope = model.scope(REACHES[0], bounds)
    search = Search(values, values, model.alone, scope)
    spots, lines = _find_spots(search, model, guide), _find_lines(search, model, guide)
    spots = _subtract(spots, model, values, membership)
    _remove_halos(search, spots, membership)
    for pixels, ground, degrees in lines:
        # Where a cluster has taken part of a track, that has the better fill.
        left = (membership.take(pixels) == 0) & _is_unreal(values.take(pixels), model)
        values.put(pixels[left], ground[left])
        membership.put(pixels[left], degrees[left])
    if spots.pixels.size or any(line.pixels.size for line in lines):
        # Anything fainter beside a spike is its rim, whatever the sensitivity.
        scope = scope._replace(
            least_score=max(scope.least_score, LEAST_SCORE), reach=REACHES[1], near=membership
        )
        hidden = _find_spots(Search(values, values, model.alone, scope, search), model, guide)
        if guide is not None:  # it still holds a hot pixel that has gone, and would put it back
            signed, gone = (one.pixels * np.sign(one.excess).astype(int) for one in (hidden, spots))
            hidden = hidden.where(~np.isin(-signed, gone))
        _subtract(hidden, model, values, membership)
    if width := model.steering.narrowest:
        search = Search(values, values, model.alone, scope, search)
        for peaks in _narrow_peaks(search, model, guide, width):
            # Of a doubtful one, it falls from 1 for a lone pixel.
            degrees = (
                1 / peaks.widths.clip(1)
                if model.steering.smallest_object is None
                else np.ones(len(peaks.pixels))
            )
            remove_peaks(search, peaks, width, membership, degrees)


def _find_lines(search: Search, model: SpotModel, guide: Guide | None) -> list[Tracks]:
    """Tracks and streaks, but for those that other bands or frames show too."""
    if model.steering.largest is not None:
        return []
    least, outliers = model.odds[search.sign < 0].least, search.outliers
    streaks = find_streaks(search, least)
    if guide is not None:
        outliers = outliers[~guide.shows(search.plane, outliers)]
        is_own = ~guide.shows(search.plane, streaks.pixels)
        streaks = Tracks._make(column[is_own] for column in streaks)
    return [streaks, find_tracks(search, outliers, least)]


def _remove_halos(search: Search, spots: Spots, membership: Floats) -> None:
    """The smooth, outer part of a tall hit's rim is left as a low mound."""
    rims = spots.where((spots.pixels != spots.seeds) & (spots.excess * search.sign > 0))
    seeds, owners, counts = np.unique(rims.seeds, return_inverse=True, return_counts=True)
    highest = np.zeros(len(seeds))
    np.maximum.at(highest, owners, np.abs(rims.excess))
    mounds = narrow_peaks(search, seeds[counts >= _RIMMED], _HALO_WIDTH, search.sign, LEAST_SCORE)
    mounds = mounds.where(np.abs(mounds.heights) < _HALO * highest[np.searchsorted(seeds, mounds.pixels)])
    remove_peaks(search, mounds, _HALO_WIDTH, membership, membership.take(mounds.pixels))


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
    spots = spots.where(_is_unreal(values.take(spots.seeds), model))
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
