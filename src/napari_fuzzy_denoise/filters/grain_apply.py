"""Reduce the grain of one family of channels in one block."""

from dataclasses import dataclass

import numpy as np

from ..engine.contract import Block
from ..kernels.grain_groups import GROUP, REACH, STEP, find_groups, shrink_groups
from ..kernels.grain_patch import SIDE
from ..kernels.grain_planes import local_mean, mix_channels
from ..kernels.jit import Array, Floats
from .grain_channels import Family
from .grain_model import DCT, HAAR, GrainModel, spectrum

_MEAN_RADIUS = 6  # used twice: means are kept over about 20 x 20 pixels
HALO = 2 * REACH + 2 * _MEAN_RADIUS

_UNLIKE = 10.0  # patches that differ by this many noise variances are no partners; noise alone gives 2
_HALF_SIGNAL = 2.7  # in σ: a component of this size is signal to degree one half in the first stage
_NEGLIGIBLE = 1e-6  # in σ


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
    noisy = np.stack([models[channel].stabilise(block.values[channel]) for channel in family.channels])
    components = _mixed(family.mixing, noisy)
    groups = _find_groups(components[0], block.corner, family.sigmas[0] * strength)
    inner_groups = groups.inset(REACH)
    rough, fine = (spectrum(basis, family.correlation) for basis in (HAAR, DCT))
    changes = np.zeros_like(components)
    for component, change, sigma in zip(components, changes, family.sigmas, strict=True):
        noise = sigma * strength
        if noise > _NEGLIGIBLE:
            pilot = _shrink(component, None, rough * (_HALF_SIGNAL * noise) ** 2, groups)
            np.subtract(component, _shrink(component, pilot, fine * noise**2, inner_groups), out=change)
    changes = _mixed(family.mixing.T.copy(), changes)

    near = np.s_[2 * REACH : -2 * REACH, 2 * REACH : -2 * REACH]  # what both stages got right
    for channel, before, change in zip(family.channels, noisy, changes, strict=True):
        before, change = before[near], change[near]
        smooth = before - change
        _remove_unbiased(
            out[channel][near], models[channel].intensity_between(before, smooth), models[channel]
        )
        grain, detail = _local_mean(change**2, 2), _local_mean((smooth - _local_mean(smooth, 2)) ** 2, 2)
        np.divide(grain, grain + detail, out=membership[channel][near], where=grain > 0)


def _remove_unbiased(values: Floats, removed: Floats, model: GrainModel) -> None:
    """Subtract `removed` from `values`, but give its local mean back, most of it where the noise is largest.

    The inverse of a square root darkens, and so does a search for similar patches in skewed noise: together
    by several percent where photons are few. A formula for Poisson noise would undo only the first.
    """
    values -= removed
    lost = _wide_mean(removed)
    if model.gain:
        share = model.relative_sigmas(values)
        lost *= share / np.maximum(_wide_mean(share), _NEGLIGIBLE)
    values += lost


def _mixed(matrix: Floats, planes: Floats) -> Floats:
    if len(matrix) == 1:
        return planes
    out = np.zeros_like(planes)
    mix_channels(matrix, planes, out)
    return out


def _local_mean(plane: Floats, radius: int) -> Floats:
    out = np.zeros_like(plane)
    local_mean(plane, radius, out)
    return out


def _wide_mean(plane: Floats) -> Floats:
    return _local_mean(_local_mean(plane, _MEAN_RADIUS), _MEAN_RADIUS)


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
        guide, top, left, np.float32(_UNLIKE * max(sigma, _NEGLIGIBLE) ** 2), groups.members, groups.sizes
    )
    return groups


def _shrink(noisy: Floats, pilot: Floats | None, noise: Array, groups: _Groups) -> Floats:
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
