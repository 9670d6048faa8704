"""Two stages of shrinking stacks of similar patches, on planes whose noise has been stabilised."""

import functools
from dataclasses import dataclass

import numpy as np

from ...diagnosis.patches import cosines
from ...diagnosis.spectrum import Spectrum, self_products
from ...engine.image.source import Box
from ...kernels.grain.groups import GROUP, REACH, SEARCH, STEP, TAPER, find_groups, shrink_groups
from ...kernels.grain.patch import SIDE
from ...kernels.grain.planes import convolve_plane
from ...kernels.jit import Array, Doubles, Floats
from ...kernels.windows import mirror_borders

SHRINK_REACH = 2 * REACH
NEGLIGIBLE = 1e-6  # in σ

_BORDER = 2 * SIDE  # mirrored beyond the plane: what the partners of a patch that overlaps it can cover
_UNLIKE = 20.0  # patches that differ by this many noise variances are no partners; noise alone gives 2
_HALF_SIGNAL = 2.7  # in σ: a component of this size is signal to degree one half in the first stage
# Smooth noise has few degrees of freedom, so patches are matched for their noise too, and it adds up in a
# stack. For each unit of correlation beyond that, σ is raised by this share.
_MATCHED_NOISE = 0.5
_SHARED_NOISE = 0.35  # the correlation of neighbours from which it pays to follow how patches overlap

HAAR = np.vstack(
    [np.ones(SIDE), *(np.kron(np.eye(SIDE // (2 * n)), np.repeat([1, -1], n)) for n in (4, 2, 1))]
).astype(np.float64)
HAAR /= np.linalg.norm(HAAR, axis=1, keepdims=True)


@functools.lru_cache(maxsize=8)
def noise_tables(spectrum: Spectrum) -> tuple[Floats, Floats]:
    """What `shrink_groups` must know of unit noise, in the first stage and in the second."""

    def table(basis: Doubles) -> Floats:
        if max(spectrum.neighbours) < _SHARED_NOISE:
            return spectrum.variances(self_products(basis)).astype(np.float32, order="C")
        return spectrum.covariances(self_products(basis), SEARCH - 1).astype(np.float32, order="C")

    return table(HAAR), table(cosines(SIDE))


@dataclass(frozen=True)
class Stage:
    """The arrays and reference patches from which two stages give the `wanted` part of a plane."""

    wanted: Box
    plane_shape: tuple[int, int]

    @functools.cached_property
    def box(self) -> Box:
        """What the arrays cover."""
        return self.wanted.widened(SHRINK_REACH).shared_with(Box.whole(self.plane_shape).widened(_BORDER))

    @functools.cached_property
    def grid(self) -> tuple[Array, Array]:
        """The first rows and columns of the references. They are anchored to the plane, and all overlap
        it.
        """
        rows, columns = (
            np.arange(
                max(-(-(span.start + SIDE) // STEP) * STEP, -STEP),
                min(span.stop - 2 * SIDE + 2, length),
                STEP,
            )
            for span, length in zip(self.box.slices, self.plane_shape, strict=True)
        )
        return rows, columns

    @property
    def corner(self) -> tuple[int, int]:
        """Of the first reference, in the arrays."""
        return int(self.grid[0][0]) - self.box.top, int(self.grid[1][0]) - self.box.left

    def mirror(self, planes: Floats) -> None:
        margins = self.box.grown(0, self.plane_shape).margins_in(self.box)
        mirror_borders(planes.reshape(-1, *self.box.shape), *margins)


class Matches:
    """For each reference patch, the patches that resemble it in `guide`, where the noise has `levels`."""

    def __init__(self, stage: Stage, guide: Floats, levels: Floats, sigma: float) -> None:
        self._stage, self._levels = stage, levels
        self._members = np.empty((*levels.shape, GROUP), np.uint8)
        sizes = np.empty(levels.shape, np.uint8)
        unlike = levels * np.float32(_UNLIKE * max(sigma, NEGLIGIBLE) ** 2)
        find_groups(guide, *stage.corner, unlike, self._members, sizes)
        # The second stage needs only the references whose partners can touch what is wanted.
        down, across = (
            (starts > span.start - 2 * SIDE + 1) & (starts < span.stop + SIDE)
            for starts, span in zip(stage.grid, stage.wanted.slices, strict=True)
        )
        # Each stage takes the squares of one colour: half the work, for 0.03 dB.
        is_black = (stage.grid[0][:, None] + stage.grid[1]) // STEP % 2 == 1
        self._sizes = sizes * is_black, sizes * (~is_black & down[:, None] & across)

    def shrink(self, noisy: Floats, sigma: float, spectrum: Spectrum) -> Floats:
        """`noisy` and the result cover the stage's box. The result holds for what is wanted, and its
        mirror.
        """
        rough, fine = noise_tables(spectrum)
        sigma *= 1 + _MATCHED_NOISE * max(sum(spectrum.neighbours) / 2 - _SHARED_NOISE, 0)
        pilot = self._shrunk(noisy, None, rough, _HALF_SIGNAL * sigma, self._sizes[0])
        return self._shrunk(noisy, pilot, fine, sigma, self._sizes[1])

    def _shrunk(
        self, noisy: Floats, pilot: Floats | None, noise: Floats, sigma: float, sizes: Array
    ) -> Floats:
        sums, trusts = np.zeros_like(noisy), np.zeros_like(noisy)
        levels = self._levels * np.float32(sigma**2)
        groups = (*self._stage.corner, self._members, sizes)
        shrink_groups(
            noisy, noisy if pilot is None else pilot, pilot is not None, noise, levels, *groups, sums, trusts
        )
        weights = convolve_plane(trusts, TAPER)
        np.divide(sums, weights, out=sums, where=weights > 0)
        self._stage.mirror(sums)
        return sums
