"""Find the grain of one family of channels, in a plane or a segment of frames, at two scales."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...engine.image.cutout import Cutout
from ...engine.image.source import Box
from ...kernels.grain.planes import convolve_plane, double, halve
from ...kernels.jit import Floats
from ...noise_model.grain.curve import TAIL_REACH
from ..chain import widened_run
from .families import Family
from .local import LevelMap
from .residue import MEAN_REACH, SHARE_REACH, return_spots, triangle, without_mean, without_targets
from .ripples import ripple_reach
from .shrink import NEGLIGIBLE, SHRINK_REACH
from .single_scale import Shrunk, ShrunkScale

Found = tuple[Floats, Floats]  # a family's grain, and its share of the variation

# The share of the noise's power that is left by chance, in each octave of the fine scale and of the coarse.
_FINE_RIPPLES, _COARSE_RIPPLES = (0.1, 0.04), (0.04, 0.04, 0.1)
_DOUBLING_REACH, _BLEND_REACH = 2, 3  # cells of 2 x 2 pixels
_MERGE_REACH = _DOUBLING_REACH + _BLEND_REACH
_COARSE_REACH = _MERGE_REACH + MEAN_REACH + ripple_reach(len(_COARSE_RIPPLES)) + SHRINK_REACH + TAIL_REACH
SCALES_REACH = SHARE_REACH + 2 * _COARSE_REACH + 2 + TAIL_REACH
_COARSE_WEIGHT = 0.7
_ADDED = (-4.0, 0.8)  # the most of a speckled value that the coarse scale may give, and take

_LEAK = 0.12  # of the light that is given back to a frame, had gone to each neighbour
_SPOT_CAUTION = (
    1.3,
    1.6,
)  # times σ: beside the little noise left in a stack, and in a cube, a false spot shows


def find_grain(
    frames: Sequence[Cutout], family: Family, wanted: Box, strength: float, numbers: range = range(1)
) -> Iterator[Found]:
    """For the frames with these `numbers`: what to subtract from each channel within `wanted`."""
    middle = frames[len(frames) // 2]
    values = middle._replace(values=np.stack([frame.values for frame in frames], axis=1))
    levels = LevelMap.measure(middle, family)
    merged = values.around(wanted, SHARE_REACH)
    halved = halved_cutout(_levelled(values, family), merged.halved().widened(_COARSE_REACH))
    near = halved.around(merged.halved(), _MERGE_REACH)
    coarse = ShrunkScale(
        halved, family.halved(), halved.around(near, MEAN_REACH), levels.halved(), strength, _COARSE_RIPPLES
    )
    fine = ShrunkScale(
        values, family, values.around(near.doubled(), 1), levels, strength, _FINE_RIPPLES, is_finest=True
    )
    if len(frames) > 1 or family.left_out:
        strength *= _SPOT_CAUTION[bool(family.left_out)] * math.sqrt(1 + family.pattern)

    def found(start: int) -> Iterator[tuple[Floats, ...]]:
        """For some frames in turn: the grain, the spots that were given back, and the share."""
        part = slice(start, min(start + fine.batch, needed.stop))
        shrunk, own = fine.removed(part), fine.frames(part)
        share = shrunk.share
        grain = _with_coarse(own, shrunk, coarse, part, near, merged)
        before = grain.view(wanted).copy()
        after = _with_spots_returned(grain, own, share, family, levels, wanted, strength)
        return zip(*(one.swapaxes(0, 1) for one in (after, before - after, share.view(wanted))), strict=True)

    needed = widened_run(numbers, 1, len(frames))
    held: dict[int, tuple[Floats, ...]] = {}
    each = zip(needed, itertools.chain.from_iterable(map(found, needed[:: fine.batch])), strict=True)
    for number in numbers:
        while min(number + 1, len(frames) - 1) not in held:
            held.update([next(each)])
        held.pop(number - 2, None)
        # What shrinking took from a flash, it spread over the frames beside it.
        grain, own, share = held[number]
        leak = sum(np.maximum(spots - own, 0) for other, (_, spots, _) in held.items() if other != number)
        yield grain + _LEAK * leak, share


def _levelled(values: Cutout, family: Family) -> Cutout:
    """What the coarse scale sees. It would spread a target's light over the ground around it."""
    if not family.has_speckle:
        return values
    each = zip(
        np.pad(values.values, ((0,), (0,), (TAIL_REACH,), (TAIL_REACH,)), "reflect"),
        family.curves,
        strict=True,
    )
    planes = np.stack([without_targets(plane, curve) if curve.speckle else plane for plane, curve in each])
    return values._replace(values=planes[values.box.inside(values.box.widened(TAIL_REACH))])


def _with_coarse(
    values: Cutout, fine: Shrunk, coarse: ShrunkScale, part: slice, near: Box, wanted: Box
) -> Cutout:
    """What the `fine` scale removed, with what the coarse one adds `near` it."""
    around, curves = near.widened(MEAN_REACH), coarse.family.curves
    parts = zip(coarse.removed(part).grain.at(around), coarse.frames(part).at(around), curves, strict=True)
    missed = np.stack([without_mean(*one)[near.inside(around)] for one in parts])
    missed -= halved_cutout(fine.grain, near).values
    if not coarse.family.has_speckle:
        grain = _doubled(Cutout(missed, near, coarse.plane_shape), wanted)
    else:  # it is shared out by brightness, or bright ground would flood the dark beside it
        smooth = values.view(fine.grain.box) - fine.grain.values
        light = np.stack([curve.light(plane) for curve, plane in zip(curves, smooth, strict=True)])
        claims = fine.grain._replace(values=light * np.maximum(1 - fine.targets, NEGLIGIBLE))
        missed /= halved_cutout(claims, near).values
        grain = _doubled(Cutout(missed, near, coarse.plane_shape), wanted).clip(*_ADDED) * claims.view(wanted)
    grain += fine.grain.view(wanted)
    return Cutout(grain, wanted, values.plane_shape)


def _with_spots_returned(
    grain: Cutout,
    values: Cutout,
    share: Cutout,
    family: Family,
    levels: LevelMap,
    wanted: Box,
    strength: float,
) -> Floats:
    around = wanted.widened(SHARE_REACH)
    removed = grain.at(around)
    for own, plane, own_share, curve in zip(
        removed, values.at(around), share.at(around), family.curves, strict=True
    ):
        return_spots(own, plane, own_share, curve.times(strength**2), levels.over(around), family.spectrum)
    return removed[wanted.inside(around)]


def _doubled(missed: Cutout, wanted: Box) -> Floats:
    """What the coarse scale adds. Slow changes are its alone; for the rest, a mean of both is better."""
    cells, inner = wanted.halved(), np.s_[..., _BLEND_REACH:-_BLEND_REACH, _BLEND_REACH:-_BLEND_REACH]
    planes = missed.at(cells.widened(_MERGE_REACH))
    slow = convolve_plane(planes, triangle(_BLEND_REACH))[inner]
    return double(slow + (planes[inner] - slow) * _COARSE_WEIGHT)[wanted.inside(cells.doubled())]


def halved_cutout(values: Cutout, cells: Box) -> Cutout:
    height, width = (-(-length // 2) for length in values.plane_shape)
    cells = cells.grown(0, (height, width))
    planes = values.at(cells.doubled().widened(1))
    return Cutout(halve(planes), cells, (height, width))
