"""Find and remove sparse detector spots in one channel: hot and dead pixels, clusters and short tracks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...kernels.jit import Doubles, Flags, Floats
from .guides import Guide, median_of
from .search import LEAST_CERTAINTY, SHARP, Bounds, Scope, Search, Spots, margin, stencil, window
from .survey import ROUNDING, LocalNoise, quantiles

# A cluster's score must exceed the first of these in an image without plain spots, and the second in one full
# of them.
_STRICT, _BOLD = 8.0, 4.8


def halo(reaches: Sequence[int]) -> int:
    """How far a result depends on the input, after a pass for each of `reaches`."""
    return sum(2 + reach + margin(reach) for reach in reaches)


@dataclass(frozen=True)
class SpotModel:
    grain: LocalNoise
    guided_grain: LocalNoise | None  # of the plane less its guide, if it has one
    thresholds: tuple[float, float]  # the scores at which bright and dark clusters are as likely spots as not
    reaches: tuple[int, ...]  # for each pass, how far a cluster may extend from its seed
    sharp: float = SHARP  # the most blur that a spot may have


def find_spots(
    plane: Floats,
    model: SpotModel,
    guide: Guide | None,
    reach: int,
    bounds: Bounds,
    near: Flags | None = None,
) -> Spots:
    """Every cluster that scores above its threshold. With `near`, only from seeds where that is true."""
    scope = Scope(model.thresholds, model.sharp, reach, bounds, near)
    alone = Search(plane, plane, model.grain, stencil(0.45 * model.grain.whiteness), scope)
    if guide is None or model.guided_grain is None:
        return alone.grow()

    # The difference between frames has no structure to follow.
    averaging = 1 if guide.frames else 0.45 * model.guided_grain.whiteness
    guided = Search(plane - guide.values, plane, model.guided_grain, stencil(averaging), scope)
    # A spike in the guide shows in the difference too, but not in the plane.
    own = guided.share_in(plane) > (0.3 if guide.frames else 0.5)
    first = guided.grow(own & ~guided.moving(guide) & ~guided.witnessed(guide))
    # What repeats in other frames is a hot pixel. What repeats in other bands is nearly always real, unless
    # it is a lone pixel.
    handicap = np.where(alone.witnessed(guide), np.where(alone.lone(), 2.0, 4.0), 1.0)
    second = alone.grow(~alone.moving(guide) & ~np.isin(alone.seeds, first.seeds), handicap)
    return Spots._make(map(np.concatenate, zip(first, second, strict=True)))


def _subtract(spots: Spots, model: SpotModel, values: Floats, membership: Floats) -> None:
    """Take the spots out of `values`. A pixel that several clusters claim follows the best of them."""
    order = np.lexsort((-spots.score, spots.pixels))
    spots = spots.where(order[np.diff(spots.pixels[order], prepend=-1) > 0])
    against_cluster = np.square(
        np.square(np.square(np.where(spots.excess > 0, *model.thresholds) / spots.score))
    )
    against_member = np.square(np.square(LEAST_CERTAINTY / spots.certainty))
    degree = 1 / (1 + against_cluster) / (1 + against_member)
    values.put(spots.pixels, values.take(spots.pixels) - spots.excess)
    # Under a huge spike, rounding errors can exceed the noise. The median around it is then the better fill.
    huge = spots.where(ROUNDING * np.abs(spots.excess) > model.grain.variance**0.5)
    medians = np.sort(values.take(huge.pixels[:, None] + window(2, values.shape[1])), axis=1)[:, 12]
    lost = np.abs(values.take(huge.pixels) - medians) < ROUNDING * np.abs(huge.excess)
    values.put(huge.pixels[lost], medians[lost])
    membership.put(spots.pixels, np.maximum(membership.take(spots.pixels), degree))


def remove_spots(
    values: Floats, membership: Floats, model: SpotModel, guide: Guide | None, bounds: Bounds
) -> None:
    """Remove spots in place. A second pass finds those that a stronger neighbour hid."""
    spots = find_spots(values, model, guide, model.reaches[0], bounds)
    _subtract(spots, model, values, membership)
    if spots.pixels.size and len(model.reaches) > 1:
        near = np.zeros(values.shape, bool)
        near.put(np.unique(spots.seeds)[:, None] + window(5, values.shape[1]), True)
        _subtract(find_spots(values, model, guide, model.reaches[1], bounds, near), model, values, membership)


def remove_hot_pixels(
    values: Floats, membership: Floats, model: SpotModel, frames: Sequence[Floats], bounds: Bounds
) -> None:
    """Take out, in place, offsets that are too faint to see in one frame but stand out in all of `frames`."""
    hot = find_spots(median_of(frames), model, None, model.reaches[0], bounds)
    steady, eight = membership.take(hot.pixels) == 0, window(1, values.shape[1])
    for frame in frames:
        height = frame.take(hot.pixels) - np.median(frame.take(hot.pixels[:, None] + eight), axis=1)
        steady &= height / hot.excess > 0.25
    _subtract(hot.where(steady), model, values, membership)


def _sharpness_limit(spots: Spots) -> float:
    """Lower than usual if most plain peaks share one blur: that is the optics', sampled coarsely."""
    plain = spots.where(spots.score > _STRICT)
    blurs = plain.blur[np.unique(plain.seeds, return_index=True)[1]]
    if blurs.size < 8:
        return SHARP
    lower, upper = quantiles(blurs, 0.25, 0.75)
    return float(min(lower / 2, SHARP)) if lower > 0.1 and upper < 1.6 * lower else SHARP


def _threshold(scores: Doubles, area: int) -> float:
    """Where unmistakable spots are common, a doubtful cluster is probably one too, so the threshold falls.

    It falls only while most of what it admits are spots. Their scores spread evenly on a log scale, whereas
    those of real structure and of grain pile up at the low end.
    """
    sure = np.count_nonzero(scores > 1.25 * _STRICT)
    plenty = (
        np.clip(np.log10((sure - 1) / area / 3e-5), 0, 1) * min(1, 3 * sure / scores.size) if sure > 1 else 0
    )
    tried = _STRICT * (_BOLD / _STRICT) ** np.linspace(plenty, 0, 6)
    density = (2 + np.count_nonzero((scores > _STRICT) & (scores < 2.5 * _STRICT))) / np.log(2.5)
    admitted = np.count_nonzero((scores[:, None] > tried) & (scores[:, None] <= _STRICT), axis=0)
    return float(tried[np.argmax(1.5 * density * np.log(_STRICT / tried) - admitted)])


def fit_spots(
    plane: Floats,
    inside: Flags,
    bounds: Bounds,
    guide: Guide | None,
    grains: tuple[LocalNoise, LocalNoise | None],
    reaches: tuple[int, ...],
    sensitivity: float,
    signs: Sequence[int],
) -> tuple[SpotModel, list[float]]:
    """Choose thresholds from the pixels `inside`, and give the shares of them under bright and dark spots."""
    grain, guided = grains
    if guided:  # differences do not show how the noise grows with the signal
        guided = replace(
            guided,
            level=grain.level,
            gain=grain.gain,
            texture=guided.texture if guide and guide.frames else grain.texture,
        )
    bright, dark = (1 / sensitivity**0.5 if sign in signs else np.inf for sign in (1, -1))
    spots = find_spots(
        plane, SpotModel(grain, guided, (bright * _BOLD, dark * _BOLD), reaches), guide, reaches[0], bounds
    )
    spots = spots.where(inside.take(spots.seeds) & inside.take(spots.pixels))
    sharp = _sharpness_limit(spots)
    spots = spots.where(spots.blur <= sharp) if sharp < SHARP else spots
    area, thresholds, shares = int(np.count_nonzero(inside)), [], []
    for sign, factor in ((1, bright), (-1, dark)):
        own = spots.where(spots.excess * sign > 0)
        scores = own.score[np.unique(own.seeds, return_index=True)[1]]
        thresholds.append(factor * _threshold(scores / factor, area))
        shares.append(np.unique(own.pixels[own.score > thresholds[-1]]).size / area)
    return SpotModel(grain, guided, (thresholds[0], thresholds[1]), reaches, sharp), shares
