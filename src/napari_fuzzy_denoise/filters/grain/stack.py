"""Find the grain of one family of channels in a segment of frames."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...engine.image.cutout import Cutout
from ...engine.image.source import Box
from ...kernels.grain.planes import double
from ...kernels.jit import Floats
from ..chain import widened_run
from .families import Family
from .local import LevelMap
from .residue import SHARE_REACH, without_mean
from .scales import as_intensity, halved_cutout, with_spots_returned
from .shrink import SHRINK_REACH, Stage
from .slabs import SegmentShrinker

_MEAN_REACH, _DOUBLING_REACH = 14, 2  # cells of 2 x 2 pixels: each frame keeps its mean over about 40 x 40
_CELLS = _MEAN_REACH + _DOUBLING_REACH
STACK_REACH = 2 * SHARE_REACH + 2 * _CELLS + 2 + SHRINK_REACH
_ALIKE_FRAMES = 0.55  # the likeness from which slabs of several frames are better than single ones

_BATCH = 1 << 18  # pixels: small frames are worked on together, or Python's share of the time would dominate
_LEAK = 0.12  # of the light that is given back to a frame, had gone to each neighbour
_SPOT_CAUTION = 1.3  # times σ: beside so little remaining noise, a spot that is wrongly returned shows


def find_grain_along(
    frames: Sequence[Cutout], family: Family, wanted: Box, strength: float, numbers: range
) -> Iterator[tuple[Floats, Floats]]:
    """As `find_grain`, for the frames with these `numbers`."""
    middle = frames[len(frames) // 2]
    levels = LevelMap.measure(middle, family)
    merged = middle.around(wanted, SHARE_REACH)
    cells = merged.halved().grown(_CELLS, Box.whole(middle.plane_shape).halved().shape)
    shrunk = middle.around(cells.doubled(), 1)
    stage = Stage(middle.around(shrunk, SHARE_REACH), middle.plane_shape)
    values = Cutout(np.stack([frame.values for frame in frames], axis=1), middle.box, middle.plane_shape)
    at_once = max(_BATCH // math.prod(stage.box.shape), 1)
    components = np.empty((*values.values.shape[:2], *stage.box.shape), np.float32)
    for start in range(0, len(frames), at_once):
        part = np.s_[:, start : start + at_once]
        components[part] = family.mixed(
            family.stabilised(values._replace(values=values.values[part]).at(stage.box))
        )
    are_alike = family.frame_likeness > _ALIKE_FRAMES
    shrinker = SegmentShrinker(
        stage, levels.at_references(stage), family.spectrum, family.pattern, family.stillness, are_alike
    )
    smooth = shrinker.shrink(components, [sigma * strength for sigma in family.sigmas])
    caution = strength * _SPOT_CAUTION * (1 + family.pattern) ** 0.5

    def found(start: int) -> Iterator[tuple[Floats, ...]]:
        """For some frames in turn: the grain, the spots that were given back, and the share."""
        part = np.s_[:, start : min(start + at_once, near.stop)]
        own = values._replace(values=values.values[part])
        stable = components[part] if len(components) == 1 else family.stabilised(own.at(stage.box))
        removed, share = as_intensity(
            stage, family, stable, components[part], smooth[part], shrunk, SHARE_REACH
        )
        grain = Cutout(_unbiased(removed, own, family, cells, merged), merged, own.plane_shape)
        before = grain.view(wanted).copy()
        after = with_spots_returned(grain, own, share, family, levels, wanted, caution)
        return zip(*(one.swapaxes(0, 1) for one in (after, before - after, share.view(wanted))), strict=True)

    near = widened_run(numbers, 1, len(frames))
    held: dict[int, tuple[Floats, ...]] = {}
    each = zip(near, itertools.chain.from_iterable(map(found, near[::at_once])), strict=True)
    for number in numbers:
        while min(number + 1, len(frames) - 1) not in held:
            held.update([next(each)])
        held.pop(number - 2, None)
        # What shrinking took from a flash, it spread over the frames beside it.
        grain, own, share = held[number]
        leak = sum(np.maximum(spots - own, 0) for other, (_, spots, _) in held.items() if other != number)
        yield grain + _LEAK * leak, share


def _unbiased(removed: Cutout, frame: Cutout, family: Family, cells: Box, wanted: Box) -> Floats:
    around = wanted.halved().widened(_CELLS)
    near = wanted.halved().widened(_DOUBLING_REACH)
    parts = zip(
        halved_cutout(removed, cells).at(around),
        halved_cutout(frame, cells).at(around),
        family.curves,
        strict=True,
    )
    means = [
        (own - without_mean(own, values, curve, _MEAN_REACH))[near.inside(around)]
        for own, values, curve in parts
    ]
    inside = wanted.inside(wanted.halved().doubled())
    return removed.view(wanted) - double(np.stack(means))[inside]
