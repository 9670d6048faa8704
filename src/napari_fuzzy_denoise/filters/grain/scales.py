"""Find the grain of one family of channels at two scales."""

from typing import NamedTuple

import numpy as np

from ...engine.image.cutout import Cutout
from ...engine.image.source import Box
from ...kernels.grain.patch import SIDE
from ...kernels.grain.planes import convolve_plane, double, halve
from ...kernels.jit import Floats
from .families import Family
from .local import LevelMap
from .residue import MEAN_REACH, SHARE_REACH, noise_share, return_spots, triangle, without_mean
from .shrink import NEGLIGIBLE, SHRINK_REACH, Matches, Stage

_DOUBLING_REACH, _BLEND_REACH = 2, 3  # cells of 2 x 2 pixels
_MERGE_REACH = _DOUBLING_REACH + _BLEND_REACH
_COARSE_REACH = _MERGE_REACH + MEAN_REACH + SHRINK_REACH
SCALES_REACH = SHARE_REACH + 2 * _COARSE_REACH + 2
_COARSE_WEIGHT = 0.7


class _Shrunk(NamedTuple):
    removed: Cutout  # as intensity
    share: Cutout  # of the local variation


def find_grain(
    values: Cutout, family: Family, coarse_family: Family, wanted: Box, strength: float
) -> tuple[Floats, Floats]:
    """What to subtract from each of the family's channels within `wanted`, and its share of the variation."""
    levels, merged = LevelMap.measure(values, family), values.around(wanted, SHARE_REACH)
    cells = merged.halved()
    coarse = _halved(values, cells.widened(_COARSE_REACH))
    near = coarse.around(cells, _MERGE_REACH)
    removed = _shrunk(
        coarse, coarse_family, coarse.around(near, MEAN_REACH), levels.halved(), strength, 0
    ).removed
    around = near.widened(MEAN_REACH)
    parts = zip(removed.at(around), coarse.at(around), coarse_family.curves, strict=True)
    unbiased = np.stack([without_mean(*part)[near.inside(around)] for part in parts])

    fine, share = _shrunk(values, family, values.around(near.doubled(), 1), levels, strength, SHARE_REACH)
    missed = Cutout(unbiased - _halved(fine, near).values, near, coarse.plane_shape)
    planes = missed.at(cells.widened(_MERGE_REACH))
    grain = np.stack([double(_blended(plane))[merged.inside(cells.doubled())] for plane in planes])
    grain += fine.view(merged)

    around = wanted.widened(SHARE_REACH)
    grain = Cutout(grain, merged, values.plane_shape).at(around)
    for plane, own, own_share, curve in zip(
        values.at(around), grain, share.at(around), family.curves, strict=True
    ):
        return_spots(own, plane, own_share, curve.times(strength**2), levels.over(around), family.spectrum)
    return grain[wanted.inside(around)], share.view(wanted)


def _blended(missed: Floats) -> Floats:
    """What the coarse scale adds. Slow changes are its alone; for the rest, a mean of both is better."""
    inner = np.s_[_BLEND_REACH:-_BLEND_REACH, _BLEND_REACH:-_BLEND_REACH]
    slow = convolve_plane(missed, triangle(_BLEND_REACH))[inner]
    return slow + (missed[inner] - slow) * _COARSE_WEIGHT


def _halved(values: Cutout, cells: Box) -> Cutout:
    height, width = (-(-length // 2) for length in values.plane_shape)
    cells = cells.grown(0, (height, width))
    planes = values.at(cells.doubled().widened(1))
    return Cutout(np.stack([halve(plane) for plane in planes]), cells, (height, width))


def _shrunk(
    values: Cutout, family: Family, wanted: Box, levels: LevelMap, strength: float, margin: int
) -> _Shrunk:
    """At one scale. Without a `margin`, the share is not measured."""
    stage, near = Stage(values.around(wanted, margin), values.plane_shape), wanted.widened(margin)
    stable = family.stabilised(values.at(stage.box))
    components, inside = family.mixed(stable), near.inside(stage.box)
    middles = (starts + SIDE // 2 for starts in stage.grid)
    matches = Matches(stage, components[0], levels.at(*middles), family.sigmas[0] * strength)
    residues, shares = np.zeros((2, len(components), *near.shape), np.float32)
    for component, residue, share, sigma in zip(components, residues, shares, family.sigmas, strict=True):
        if (noise := sigma * strength) > NEGLIGIBLE:
            smooth = np.ascontiguousarray(matches.shrink(component, noise, family.spectrum)[inside])
            np.subtract(component[inside], smooth, out=residue)
            if margin:
                share[...] = noise_share(smooth, residue)

    residues = family.mixed(residues, backwards=True)
    shares = family.channel_shares(shares) if margin else shares
    for curve, before, residue in zip(family.curves, stable[inside], residues, strict=True):
        residue[...] = curve.intensity_between(before, before - residue)
    core = wanted.inside(near)
    return _Shrunk(*(Cutout(one[core], wanted, values.plane_shape) for one in (residues, shares)))
