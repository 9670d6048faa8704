"""The level of the noise from place to place, in an image where it is uneven."""

from dataclasses import dataclass

import numpy as np

from ...engine.image.cutout import Cutout
from ...engine.image.source import Box
from ...kernels.grain.groups import band_powers
from ...kernels.jit import Array, Floats
from ...noise_model.grain.levels import band_weights
from ...noise_model.grain.unevenness import CELL, RADIUS, local_levels
from ...noise_model.grain.value import EVEN
from .families import Family
from .shrink import Stage

LEVEL_REACH = CELL * (RADIUS + 2)  # from a pixel to its cell's end, the cells around, and a cell cut short


@dataclass(frozen=True)
class LevelMap:
    """The variance of stabilised noise in cells that are anchored to the plane."""

    cells: Floats | None = None  # None if it is 1 everywhere
    corner: tuple[int, int] = (0, 0)  # in cells
    side: int = CELL  # of a cell, in pixels

    @classmethod
    def measure(cls, values: Cutout, family: Family) -> "LevelMap":
        """`values` hold the family's channels."""
        if family.unevenness == EVEN:
            return cls()
        (top, bottom), (left, right) = (
            (-(-span.start // CELL), -(-length // CELL) if span.stop == length else span.stop // CELL)
            for span, length in zip(values.box.slices, values.plane_shape, strict=True)
        )
        planes = family.mixed(
            family.stabilised(values.at(Box(CELL * top, CELL * bottom, CELL * left, CELL * right)))
        )
        # The weakest component that holds its share of the noise shows it best.
        quietest = max(index for index, sigma in enumerate(family.sigmas) if sigma >= max(family.sigmas) / 2)
        bands = np.empty((3, bottom - top, right - left), np.float32)
        weights = band_weights(family.spectrum, CELL).T / family.sigmas[quietest] ** 2
        band_powers(planes[quietest], weights.reshape(-1, CELL).astype(np.float32, order="C"), bands)
        bands = np.pad(bands, ((0, 0), (RADIUS, RADIUS), (RADIUS, RADIUS)), "symmetric")
        return cls(local_levels(bands, family.unevenness).astype(np.float32), (top, left))

    def halved(self) -> "LevelMap":
        return LevelMap(self.cells, self.corner, self.side // 2)

    def at(self, rows: Array, columns: Array) -> Floats:
        """At every crossing of these rows and columns of the plane."""
        if self.cells is None:
            return np.ones((len(rows), len(columns)), np.float32)
        down, across = (
            np.clip(places // self.side - first, 0, count - 1)
            for places, first, count in zip((rows, columns), self.corner, self.cells.shape, strict=True)
        )
        return self.cells[np.ix_(down, across)]

    def at_references(self, stage: Stage) -> Floats:
        rows, columns = stage.grid
        return self.at(rows + CELL // 2, columns + CELL // 2)

    def over(self, box: Box) -> Floats | float:
        return (
            1.0
            if self.cells is None
            else self.at(np.arange(box.top, box.bottom), np.arange(box.left, box.right))
        )
