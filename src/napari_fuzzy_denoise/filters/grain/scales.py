"""Find the grain of one family of channels, in a plane or a segment of frames, at two scales."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ...engine.image.cutout import Cutout
from ...engine.image.source import Box
from ...kernels.grain.planes import convolve_plane, double, halve
from ...kernels.jit import Floats
from ...noise_model.grain.curve import TAIL_REACH
from ..chain import widened_run
from .families import Family
from .give_back import EVENT_REACH, GIVE_BACK_REACH, Blurred, GiveBack
from .local import LevelMap
from .residue import MEAN_REACH, targets_in, triangle, without_mean
from .ripples import ripple_reach
from .shrink import NEGLIGIBLE, SHRINK_REACH
from .single_scale import Shrunk, ShrunkScale

Found = tuple[Floats, Floats]  # a family's grain, and its share of the variation

# The share of the noise's power that is left by chance, in each octave of the fine scale and of the coarse.
_FINE_RIPPLES, _COARSE_RIPPLES = (0.1, 0.04), (0.04, 0.04, 0.1)
_DOUBLING_REACH, _BLEND_REACH = 2, 3  # cells of 2 x 2 pixels
_MERGE_REACH = _DOUBLING_REACH + _BLEND_REACH
_COARSE_REACH = _MERGE_REACH + MEAN_REACH + ripple_reach(len(_COARSE_RIPPLES)) + SHRINK_REACH + TAIL_REACH
SCALES_REACH = GIVE_BACK_REACH + 2 * _COARSE_REACH + 2 + TAIL_REACH
_COARSE_WEIGHT = 0.7
_ADDED = (-4.0, 0.8)  # the most of a speckled value that the coarse scale may give, and take


def find_grain(
    frames: Sequence[Cutout], family: Family, wanted: Box, strength: float, numbers: range = range(1)
) -> Iterator[Found]:
    """For the frames with these `numbers`: what to subtract from each channel within `wanted`."""
    middle = frames[len(frames) // 2]
    values = middle._replace(values=np.stack([frame.values for frame in frames], axis=1))
    levels = LevelMap.measure(middle, family)
    merged = values.around(wanted, GIVE_BACK_REACH)
    halved = halved_cutout(_levelled(values, family), merged.halved().widened(_COARSE_REACH))
    near = halved.around(merged.halved(), _MERGE_REACH)
    coarse = ShrunkScale(
        halved, family.halved(), halved.around(near, MEAN_REACH), levels.halved(), strength, _COARSE_RIPPLES
    )
    fine = ShrunkScale(
        values, family, values.around(near.doubled(), 1), levels, strength, _FINE_RIPPLES, is_finest=True
    )
    around = wanted.widened(GIVE_BACK_REACH)
    variances = np.broadcast_to(levels.over(around), around.shape) * strength**2 * (1 + family.pattern)
    lines = (np.arange(span.start, span.stop) for span in around.slices)
    each_axis = zip(lines, values.plane_shape, strict=True)
    from_borders = tuple(np.minimum(abs(line), abs(length - 1 - line)) for line, length in each_axis)
    give_back = GiveBack(family, np.sqrt(variances + NEGLIGIBLE**2, dtype=np.float32), from_borders)
    core = wanted.inside(around)

    def found(start: int) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For some frames in turn: the values, the grain and its share."""
        part = slice(start, min(start + fine.batch, needed.stop))
        shrunk, own = fine.removed(part), fine.frames(part)
        grain = _with_coarse(own, shrunk, coarse, part, near, merged)
        planes = own.at(around), grain.at(around), shrunk.share.view(wanted)
        return zip(*(one.swapaxes(0, 1) for one in planes), strict=True)

    needed = widened_run(numbers, EVENT_REACH, len(frames))
    held: dict[int, tuple[Floats, Floats, Floats]] = {}
    looks: dict[int, list[Blurred]] = {}
    each = zip(needed, itertools.chain.from_iterable(map(found, needed[:: fine.batch])), strict=True)
    for number in numbers:
        while min(number + EVENT_REACH, len(frames) - 1) not in looks:
            index, held[index] = next(each)
            looks[index] = give_back.look(*held[index][:2])
        looks.pop(number - EVENT_REACH - 1, None)
        own, grain, share = held.pop(number)
        others = [look for index, look in looks.items() if index != number]
        yield give_back.grain(own, grain, looks[number], others)[core], share


def _levelled(values: Cutout, family: Family) -> Cutout:
    """What the coarse scale sees. It would spread a target's light over the ground around it."""
    if not family.has_speckle:
        return values
    each = zip(
        np.pad(values.values, ((0,), (0,), (TAIL_REACH,), (TAIL_REACH,)), "reflect"),
        family.curves,
        strict=True,
    )
    planes = np.stack(
        [plane - np.multiply(*targets_in(plane, curve)) if curve.speckle else plane for plane, curve in each]
    )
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
