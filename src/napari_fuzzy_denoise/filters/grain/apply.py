"""Reduce the grain of one family of channels in one block."""

from dataclasses import dataclass

import numpy as np

from ...engine.contract import Block
from ...kernels.grain.groups import GROUP, REACH, STEP, find_groups, shrink_groups
from ...kernels.grain.patch import SIDE
from ...kernels.grain.planes import mix_channels
from ...kernels.jit import Array, Floats
from .channels import Family
from .model import DCT, HAAR, GrainModel, spectrum
from .residue import NEGLIGIBLE, RESIDUE_REACH, noise_share, remove_unbiased, return_spots

HALO = 2 * REACH + RESIDUE_REACH

_UNLIKE = 10.0  # patches that differ by this many noise variances are no partners; noise alone gives 2
_HALF_SIGNAL = 2.7  # in σ: a component of this size is signal to degree one half in the first stage


@dataclass(frozen=True)
class _Groups:
    """Similar patches, for a grid of reference patches that starts at (top, left)."""

    top: int
    left: int
    members: Array
    sizes: Array

    def inset(self, pixels: int) -> "_Groups":
        """Without the references that lie surely within `pixels` of the grid's border."""
        cut = pixels // STEP
        inner = np.s_[cut:-cut, cut:-cut]
        members, sizes = self.members[inner].copy(), self.sizes[inner].copy()
        return _Groups(self.top + cut * STEP, self.left + cut * STEP, members, sizes)


def reduce_family(
    block: Block,
    family: Family,
    models: tuple[GrainModel, ...],
    strength: float,
    out: Floats,
    membership: Floats,
) -> None:
    """Write the family's channels of `out` and `membership`, which are in the block's shape."""
    components = _mixed(
        family.mixing, np.stack([models[c].stabilise(block.values[c]) for c in family.channels])
    )
    groups = _find_groups(components[0], block.corner, family.sigmas[0] * strength)
    inner_groups = groups.inset(REACH)
    rough, fine = (spectrum(basis, family.correlation) for basis in (HAAR, DCT))
    near = np.s_[..., 2 * REACH : -2 * REACH, 2 * REACH : -2 * REACH]  # what both stages get right
    residues = np.zeros(components[near].shape, np.float32)
    for component, residue, sigma in zip(components, residues, family.sigmas, strict=True):
        noise = sigma * strength
        if noise > NEGLIGIBLE:
            pilot = _shrink_stage(component, None, rough * (_HALF_SIGNAL * noise) ** 2, groups)
            smooth = _shrink_stage(component, pilot, fine * noise**2, inner_groups)[near]
            np.subtract(component[near], smooth, out=residue)
            return_spots(smooth, residue, noise, family.correlation)

    residues = _mixed(family.mixing.T.copy(), residues)
    for channel, residue in zip(family.channels, residues, strict=True):
        model = models[channel]
        before = model.stabilise(
            block.values[channel][near]
        )  # again: with many bands, keeping it costs memory
        smooth = before - residue
        remove_unbiased(out[channel][near], model.intensity_between(before, smooth), model)
        membership[channel][near] = noise_share(smooth, residue)


def _mixed(matrix: Floats, planes: Floats) -> Floats:
    if len(matrix) == 1:
        return planes
    out = np.zeros_like(planes)
    mix_channels(matrix, planes, out)
    return out


def _find_groups(guide: Floats, corner: tuple[int, int], sigma: float) -> _Groups:
    # The grid is anchored to the plane, so that every tile has the same references.
    top, left = (SIDE + -start % STEP for start in corner)
    rows, columns = (
        (size - first - 2 * SIDE + 1) // STEP + 1
        for size, first in zip(guide.shape, (top, left), strict=True)
    )
    groups = _Groups(
        top, left, np.empty((rows, columns, GROUP), np.uint8), np.empty((rows, columns), np.uint8)
    )
    find_groups(
        guide, top, left, np.float32(_UNLIKE * max(sigma, NEGLIGIBLE) ** 2), groups.members, groups.sizes
    )
    return groups


def _shrink_stage(noisy: Floats, pilot: Floats | None, noise: Array, groups: _Groups) -> Floats:
    sums, weights = np.zeros_like(noisy), np.zeros_like(noisy)
    shrink_groups(
        noisy,
        noisy if pilot is None else pilot,
        pilot is not None,
        noise.astype(np.float32, order="C"),
        groups.top,
        groups.left,
        groups.members,
        groups.sizes,
        sums,
        weights,
    )
    return np.divide(sums, weights, out=sums, where=weights > 0)
