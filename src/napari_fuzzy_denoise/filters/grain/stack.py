"""Find the grain of one family of channels in a segment of frames."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from ...engine.image.cutout import Cutout
from ...engine.image.source import Box
from ...kernels.grain.planes import double
from ...kernels.jit import Floats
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

_LEAK = 0.12  # of the light that is given back to a frame, had gone to each neighbour
_SPOT_CAUTION = 1.3  # times σ: beside so little remaining noise, a spot that is wrongly returned shows


def find_grain_along(
    frames: Sequence[Cutout], family: Family, wanted: Box, strength: float, numbers: range
) -> Iterator[tuple[Floats, Floats]]:
    """As `find_grain`, for the frames with these `numbers`."""
    middle = frames[len(frames) // 2]
    levels, merged = LevelMap.measure(middle, family), middle.around(wanted, SHARE_REACH)
    cells = merged.halved().grown(_CELLS, Box.whole(middle.plane_shape).halved().shape)
    shrunk = middle.around(cells.doubled(), 1)
    stage = Stage(middle.around(shrunk, SHARE_REACH), middle.plane_shape)
    components = np.empty((len(family.channels), len(frames), *stage.box.shape), np.float32)
    for number, frame in enumerate(frames):
        components[:, number] = family.mixed(family.stabilised(frame.at(stage.box)))
    are_alike = family.frame_likeness > _ALIKE_FRAMES
    shrinker = SegmentShrinker(
        stage, levels.at_references(stage), family.spectrum, family.pattern, family.stillness, are_alike
    )
    smooth = shrinker.shrink(components, [sigma * strength for sigma in family.sigmas])
    caution = strength * _SPOT_CAUTION * (1 + family.pattern) ** 0.5

    @functools.lru_cache(maxsize=3)
    def found(number: int) -> tuple[Floats, Floats, Floats]:
        """A frame's grain, the spots that were given back to it, and the share."""
        frame = frames[number]
        stable = family.stabilised(frame.at(stage.box))
        removed, share = as_intensity(
            stage, family, stable, components[:, number], smooth[:, number], shrunk, SHARE_REACH
        )
        grain = Cutout(_unbiased(removed, frame, family, cells, merged), merged, frame.plane_shape)
        before = grain.view(wanted).copy()
        after = with_spots_returned(grain, frame, share, family, levels, wanted, caution)
        return after, before - after, share.view(wanted)

    for number in numbers:
        # What shrinking took from a flash, it spread over the frames beside it.
        beside = [found(other) for other in (number - 1, number, number + 1) if 0 <= other < len(frames)]
        grain, own, share = beside.pop(min(number, 1))
        leak = sum(np.maximum(spots - own, 0) for _, spots, _ in beside)
        yield grain + _LEAK * leak, share


def _unbiased(removed: Cutout, frame: Cutout, family: Family, cells: Box, wanted: Box) -> Floats:
    around, near = wanted.halved().widened(_CELLS), wanted.halved().widened(_DOUBLING_REACH)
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
    return removed.view(wanted) - np.stack([double(np.ascontiguousarray(mean))[inside] for mean in means])
