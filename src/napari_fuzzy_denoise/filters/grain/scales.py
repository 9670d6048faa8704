"""Find the grain of one family of channels at two scales."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...engine.image.cutout import Cutout
from ...engine.image.source import Box
from ...kernels.grain.planes import convolve_plane, double, halve
from ...kernels.jit import Floats
from .families import Family
from .local import LevelMap
from .residue import MEAN_REACH, SHARE_REACH, noise_share, return_spots, triangle, without_mean
from .shrink import SHRINK_REACH, Stage, shrink_planes

_DOUBLING_REACH, _BLEND_REACH = 2, 3  # cells of 2 x 2 pixels
_MERGE_REACH = _DOUBLING_REACH + _BLEND_REACH
_COARSE_REACH = _MERGE_REACH + MEAN_REACH + SHRINK_REACH
SCALES_REACH = SHARE_REACH + 2 * _COARSE_REACH + 2
_COARSE_WEIGHT = 0.7


class Shrunk(NamedTuple):
    removed: Cutout  # as intensity
    share: Cutout  # of the local variation


def find_grain(
    values: Cutout, family: Family, coarse_family: Family, wanted: Box, strength: float
) -> tuple[Floats, Floats]:
    """What to subtract from each of the family's channels within `wanted`, and its share of the variation."""
    levels = LevelMap.measure(values, family)
    merged = values.around(wanted, SHARE_REACH)
    cells = merged.halved()
    coarse = halved_cutout(values, cells.widened(_COARSE_REACH))
    near = coarse.around(cells, _MERGE_REACH)
    removed = _shrunk(
        coarse, coarse_family, coarse.around(near, MEAN_REACH), levels.halved(), strength, 0
    ).removed
    around = near.widened(MEAN_REACH)
    parts = zip(removed.at(around), coarse.at(around), coarse_family.curves, strict=True)
    unbiased = np.stack([without_mean(*part)[near.inside(around)] for part in parts])

    fine, share = _shrunk(values, family, values.around(near.doubled(), 1), levels, strength, SHARE_REACH)
    missed = Cutout(unbiased - halved_cutout(fine, near).values, near, coarse.plane_shape)
    planes = missed.at(cells.widened(_MERGE_REACH))
    grain = double(_blended(planes))[merged.inside(cells.doubled())]
    grain += fine.view(merged)

    grain = with_spots_returned(
        Cutout(grain, merged, values.plane_shape), values, share, family, levels, wanted, strength
    )
    return grain, share.view(wanted)


def with_spots_returned(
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


def _shrunk(
    values: Cutout, family: Family, wanted: Box, levels: LevelMap, strength: float, margin: int
) -> Shrunk:
    """At one scale. Without a `margin`, the share is not measured."""
    stage = Stage(values.around(wanted, margin), values.plane_shape)
    stable = family.stabilised(values.at(stage.box))
    components = family.mixed(stable)
    sigmas = [sigma * strength for sigma in family.sigmas]
    smooth = shrink_planes(stage, components, levels.at_references(stage), sigmas, family.spectrum)
    return as_intensity(stage, family, stable, components, smooth, wanted, margin)


def as_intensity(
    stage: Stage,
    family: Family,
    stable: Floats,
    components: Floats,
    smooth: Iterable[Floats],
    wanted: Box,
    margin: int,
) -> Shrunk:
    """From the `smooth` components of `stable` channels, which cover the stage's box."""
    near = wanted.widened(margin)
    inside = near.inside(stage.box)
    residues, shares = np.zeros((2, *components.shape[:-2], *near.shape), np.float32)
    for before, after, residue, share in zip(components, smooth, residues, shares, strict=True):
        np.subtract(before[inside], after[inside], out=residue)
        if margin:
            share[...] = noise_share(after[inside], residue)
    residues = family.mixed(residues, backwards=True)
    shares = family.channel_shares(shares) if margin else shares
    for curve, before, residue in zip(family.curves, stable[inside], residues, strict=True):
        residue[...] = curve.intensity_between(before, before - residue)
    core = wanted.inside(near)
    return Shrunk(*(Cutout(one[core], wanted, stage.plane_shape) for one in (residues, shares)))
