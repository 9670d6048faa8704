"""A cube's three steps: stripes, spikes and grain, each judged by what the other bands predict."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...engine.contract import Block
from ...engine.image.cutout import Cutout
from ...engine.image.source import Box
from ...kernels.jit import Array, Flags, Floats
from ...noise_model.curve import NoiseCurve
from ...noise_model.grain.unevenness import EVEN
from ...noise_model.spectrum import Spectrum
from ..grain.families import Family
from ..grain.scales import SCALES_REACH, find_grain
from .subspace import RARE_LIMIT, Subspace, band_mean

LARGEST_CUBE_HALO = SCALES_REACH + 1
_MOST_FILTERED = 24  # components that are filtered as images. Weaker ones are only shrunk
_CHANCE = 3.0  # standard errors by which a pixel's residue must exceed noise before part of it is kept
_SHARED = 1 / 3  # of an outlier's size: neighbours that are this far out too show it to be real
_NOISE_ONLY = 4.0  # in σ: what is left of a sample beyond this is kept


class LiveBands(NamedTuple):
    """Those that vary."""

    numbers: Array
    zeros: Floats  # (band, 1, 1): where the image's 0 lies in working units
    scales: Floats

    def is_blank(self, spectra: Floats) -> Flags:
        """Pixels with the same value in every band are padding, or saturated."""
        first, last = ((spectra[at] - self.zeros[at]) / self.scales[at] for at in (0, -1))
        blank = first == last
        if blank.any():
            own = (spectra[:, blank] - self.zeros[:, 0]) / self.scales[:, 0]
            blank[blank] = (own == own[0]).all(axis=0)
        return blank

    def read(self, block: Block, box: Box) -> tuple[Floats, Flags]:
        """The spectra in a box, and which samples are missing."""
        inside = box.inside(block.box)
        spectra = block.values[inside][self.numbers]
        return spectra, np.zeros(spectra.shape, bool) if block.valid is None else ~block.valid[inside][
            self.numbers
        ]

    def written(self, block: Block, spectra: Array, degrees: Array) -> tuple[Floats, Floats]:
        """A step's result: the block's core, with new spectra where their degree is above 0."""
        values = block.values[block.core.inside(block.box)].copy()
        membership, before = np.zeros_like(values), values[self.numbers]
        degrees = degrees * ~self.is_blank(before)
        values[self.numbers] = np.where(degrees > 0, spectra, before)
        membership[self.numbers] = degrees
        return values, membership


@dataclass(frozen=True, eq=False)
class BandLines:
    """Each band's offsets for the rows and columns of a zone. NaN marks a dead line."""

    bands: LiveBands
    zone: Box
    rows: Floats  # (band, row)
    columns: Floats
    sigmas: Floats  # (band, 1, 1), of the grain

    map_name = "stripes"
    halo = 0

    def __bool__(self) -> bool:
        return bool(self.rows.any() or self.columns.any())

    def at(self, rows: Array, columns: Array) -> Floats:
        """Beyond the zone there are none."""
        down, across = (
            np.pad(table, ((0,), (1,)))[:, np.clip(places - first + 1, 0, table.shape[1] + 1)]
            for table, places, first in (
                (self.rows, rows, self.zone.top),
                (self.columns, columns, self.zone.left),
            )
        )
        return down[:, :, None] + across[:, None]

    def over(self, box: Box) -> Floats:
        return self.at(np.arange(box.top, box.bottom), np.arange(box.left, box.right))

    def apply(self, block: Block) -> tuple[Floats, Floats]:
        """Dead lines are only marked here. They are filled together with the spikes."""
        offsets = self.over(block.core)
        is_dead, sizes = np.isnan(offsets), np.abs(np.nan_to_num(offsets, copy=False))
        spectra = self.bands.read(block, block.core)[0] - offsets
        return self.bands.written(block, spectra, np.maximum(sizes / (sizes + self.sigmas), is_dead))


@dataclass(frozen=True, eq=False)
class BandSpikes:
    bands: LiveBands
    subspace: Subspace
    limits: Floats  # (band, 1, 1), in σ
    shares: Floats  # of each band's samples that are outliers
    lines: BandLines
    sensitivity: float = 1.0

    map_name = "spikes"
    halo = 1

    def apply(self, block: Block) -> tuple[Floats, Floats]:
        near, space = block.core.grown(self.halo, block.plane_shape), self.subspace
        spectra, missing = self.bands.read(block, near)
        is_dead, whitened = np.isnan(self.lines.over(near)), space.whitened(spectra)
        values, fit, misfits = space.completed(
            whitened, missing | is_dead, self.limits / np.float32(self.sensitivity**0.5)
        )
        is_spike = (misfits > 1) & ~is_dead
        rare = is_spike & (self.limits >= RARE_LIMIT)
        is_spike[rare] = ~_has_company(whitened - fit, rare)
        core = block.core.inside(near)
        filled = (values * space.sigmas + space.means)[core]
        degrees = np.where(is_spike, np.minimum(misfits / 2, 1), 0)[core]
        values, membership = self.bands.written(block, filled, degrees + is_dead[core])
        membership[self.bands.numbers] *= ~is_dead[core]
        return values, membership


def _has_company(residues: Floats, chosen: Flags) -> Flags:
    """Whether each chosen sample goes on in the next band, or along both axes of the plane."""
    places, padded = np.array(np.nonzero(chosen)) + 1, np.pad(residues, 1)
    own = residues[chosen]
    in_band, down, across = (
        np.maximum(*(padded[tuple(places + way * step[:, None])] / own for way in (-1, 1))) > _SHARED
        for step in np.eye(3, dtype=int)
    )
    return in_band | (down & across)


@dataclass(frozen=True, eq=False)
class BandGrain:
    bands: LiveBands
    subspace: Subspace
    spectrum: Spectrum
    levels: Array  # (2, knot): the first component, and the noise's variance there
    strength: float = 1.0
    amount: float = 1.0  # of the grain found, that is taken away

    map_name = "grain"
    halo = SCALES_REACH

    def __bool__(self) -> bool:
        return bool(self.strength and self.amount)

    def apply(self, block: Block) -> tuple[Floats, Floats]:
        near, space = block.core.grown(self.halo, block.plane_shape), self.subspace
        spectra, core = self.bands.read(block, near)[0], block.core.inside(near)
        whitened = space.whitened(spectra)
        components = space.components(whitened)
        sigmas = np.sqrt(np.interp(components[0], *self.levels)).astype(np.float32)
        rest = whitened[core] - space.mixture(components[core])

        count = min(len(components), _MOST_FILTERED)
        curves = tuple(NoiseCurve(noise**2) for noise in space.noises[:count].tolist())
        mixing = np.eye(count, dtype=np.float32)
        family = Family(tuple(range(count)), curves, self.spectrum, EVEN, mixing, (1.0,) * count)
        leading = Cutout(components[:count] / sigmas, near, block.plane_shape)
        found, shares = next(find_grain([leading], family, block.core, self.strength))
        noise = np.minimum((self.strength * space.noises) ** 2 / space.powers, 1).astype(np.float32)
        grain = components[core] * noise[:, None, None]
        grain[:count] = found * sigmas[core]

        removed = space.mixture(grain) + self._noise_in(rest, sigmas[core] * np.float32(self.strength))
        # The first component holds nearly all of a band's variation, and a small part of its noise.
        membership = self.amount * np.clip(
            np.maximum(shares[0], band_mean(shares)), np.finfo(np.float32).eps, 1
        )
        smooth = spectra[core] - np.float32(self.amount) * removed * space.sigmas
        return self.bands.written(block, smooth, np.broadcast_to(membership, smooth.shape))

    def _noise_in(self, rest: Floats, sigmas: Floats) -> Floats:
        """Of what lies outside the subspace: shrunk, not cut, so that a rare material stays."""
        free = len(rest) - len(self.subspace.basis)
        expected = np.square(sigmas) * np.float32(free / len(rest) * (1 + _CHANCE * (2 / free) ** 0.5))
        noise = rest * (expected / np.maximum(band_mean(np.square(rest)), expected))
        return np.clip(noise, -_NOISE_ONLY * sigmas, _NOISE_ONLY * sigmas)
