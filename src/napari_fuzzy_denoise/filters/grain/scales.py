"""Find the grain of one family of channels, in a plane or a segment of frames, at two scales."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...engine.image.cutout import Cutout
from ...engine.image.source import Box
from ...kernels.grain.planes import convolve_plane, double, halve
from ...kernels.jit import Floats
from ..chain import widened_run
from .families import Family
from .local import LevelMap
from .residue import MEAN_REACH, SHARE_REACH, noise_share, return_spots, triangle, without_mean
from .ripples import ripple_reach, without_ripples
from .shrink import NEGLIGIBLE, SHRINK_REACH, Stage, shrink_planes
from .slabs import SegmentShrinker

Found = tuple[Floats, Floats]  # a family's grain, and its share of the variation

# The share of the noise's power that is left by chance, in each octave of the fine scale and of the coarse.
_FINE_RIPPLES, _COARSE_RIPPLES = (0.1, 0.04), (0.04, 0.04, 0.1)
_DOUBLING_REACH, _BLEND_REACH = 2, 3  # cells of 2 x 2 pixels
_MERGE_REACH = _DOUBLING_REACH + _BLEND_REACH
_COARSE_REACH = _MERGE_REACH + MEAN_REACH + ripple_reach(len(_COARSE_RIPPLES)) + SHRINK_REACH
SCALES_REACH = SHARE_REACH + 2 * _COARSE_REACH + 2
_COARSE_WEIGHT = 0.7

_BATCH = 1 << 18  # pixels: small frames are worked on together, or Python's share of the time would dominate
_LEAK = 0.12  # of the light that is given back to a frame, had gone to each neighbour
_SPOT_CAUTION = 1.3  # times σ: beside the little noise that a stack keeps, a false spot shows


def find_grain(
    frames: Sequence[Cutout], family: Family, wanted: Box, strength: float, numbers: range = range(1)
) -> Iterator[Found]:
    """For the frames with these `numbers`: what to subtract from each channel within `wanted`."""
    middle = frames[len(frames) // 2]
    values = middle._replace(values=np.stack([frame.values for frame in frames], axis=1))
    levels = LevelMap.measure(middle, family)
    merged = values.around(wanted, SHARE_REACH)
    halved = halved_cutout(values, merged.halved().widened(_COARSE_REACH))
    near = halved.around(merged.halved(), _MERGE_REACH)
    coarse = _Scale(
        halved, family.halved(), halved.around(near, MEAN_REACH), levels.halved(), strength, _COARSE_RIPPLES
    )
    fine = _Scale(
        values, family, values.around(near.doubled(), 1), levels, strength, _FINE_RIPPLES, SHARE_REACH
    )
    if len(frames) > 1:
        strength *= _SPOT_CAUTION * (1 + family.pattern) ** 0.5

    def found(start: int) -> Iterator[tuple[Floats, ...]]:
        """For some frames in turn: the grain, the spots that were given back, and the share."""
        part = slice(start, min(start + fine.batch, needed.stop))
        removed, share = fine.removed(part, with_share=True)
        own = values._replace(values=values.values[:, part])
        grain = _merged(own, removed, coarse, part, near, merged)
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


class _Scale:
    """Values (channel, frame, y, x) that have been shrunk as far as the `wanted` part needs."""

    def __init__(
        self,
        values: Cutout,
        family: Family,
        wanted: Box,
        levels: LevelMap,
        strength: float,
        ripples: tuple[float, ...],
        margin: int = 0,
    ) -> None:
        self.values, self.family, self._wanted, self._levels = values, family, wanted, levels
        self._margin = ripple_reach(len(ripples)) + margin
        self._stage = stage = Stage(values.around(wanted, self._margin), values.plane_shape)
        self.batch = max(_BATCH // math.prod(stage.box.shape), 1)
        self._sigmas = [sigma * strength for sigma in family.sigmas]
        count = values.values.shape[1]
        self._components = np.empty((len(family.sigmas), count, *stage.box.shape), np.float32)
        for start in range(0, count, self.batch):
            part = slice(start, start + self.batch)
            self._components[:, part] = family.mixed(self._stable(part, stage.box))
        at_references = levels.at_references(stage)
        self._ripples = tuple(share / count for share in ripples)  # frames average them away
        if count > 1:
            smooth = SegmentShrinker(stage, at_references, family).shrink(self._components, self._sigmas)
        else:
            smooth = shrink_planes(stage, self._components, at_references, self._sigmas, family.spectrum)
        self._smooth = Cutout(smooth, stage.box, values.plane_shape)

    def _stable(self, part: slice, box: Box) -> Floats:
        return self.family.stabilised(self.values._replace(values=self.values.values[:, part]).at(box))

    def removed(self, part: slice, *, with_share: bool = False) -> tuple[Cutout, Cutout]:
        """From some frames, as intensity; and its share of the local variation."""
        family, wanted, near = self.family, self._wanted, self._wanted.widened(self._margin)
        core, level = wanted.inside(near), self._levels.over(near)
        noisy = self._smooth._replace(values=self._components[:, part])
        residues, shares = np.zeros((2, *noisy.values.shape[:2], *wanted.shape), np.float32)
        for number, sigma in enumerate(self._sigmas):
            if sigma > NEGLIGIBLE:
                before, after = (
                    noisy._replace(values=one[number]).at(near)
                    for one in (noisy.values, self._smooth.values[:, part])
                )
                after = without_ripples(after, level * sigma**2, family.spectrum, self._ripples)
                residue = before - after
                residues[number] = residue[core]
                if with_share:
                    shares[number] = noise_share(after, residue)[core]
        residues = family.mixed(residues, backwards=True)
        stable = noisy.view(wanted) if len(residues) == 1 else self._stable(part, wanted)
        for curve, before, residue in zip(family.curves, stable, residues, strict=True):
            residue[...] = curve.intensity_between(before, before - residue)
        shares = family.channel_shares(shares) if with_share else shares
        return Cutout(residues, wanted, noisy.plane_shape), Cutout(shares, wanted, noisy.plane_shape)


def _merged(values: Cutout, fine: Cutout, coarse: _Scale, part: slice, near: Box, wanted: Box) -> Cutout:
    """What the `fine` scale removed, with what the coarse one adds `near` it."""
    around, cells = near.widened(MEAN_REACH), wanted.halved()
    halved = coarse.values._replace(values=coarse.values.values[:, part])
    parts = zip(coarse.removed(part)[0].at(around), halved.at(around), coarse.family.curves, strict=True)
    unbiased = np.stack([without_mean(*one)[near.inside(around)] for one in parts])
    missed = Cutout(unbiased - halved_cutout(fine, near).values, near, halved.plane_shape)
    grain = double(_blended(missed.at(cells.widened(_MERGE_REACH))))[wanted.inside(cells.doubled())]
    grain += fine.view(wanted)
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


def _blended(missed: Floats) -> Floats:
    """What the coarse scale adds. Slow changes are its alone; for the rest, a mean of both is better."""
    inner = np.s_[..., _BLEND_REACH:-_BLEND_REACH, _BLEND_REACH:-_BLEND_REACH]
    slow = convolve_plane(missed, triangle(_BLEND_REACH))[inner]
    return slow + (missed[inner] - slow) * _COARSE_WEIGHT


def halved_cutout(values: Cutout, cells: Box) -> Cutout:
    height, width = (-(-length // 2) for length in values.plane_shape)
    cells = cells.grown(0, (height, width))
    planes = values.at(cells.doubled().widened(1))
    return Cutout(halve(planes), cells, (height, width))
