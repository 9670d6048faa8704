"""Give back what shrinking took from objects and events, or lent to them.

Shrinking lowers whatever is faint, and spreads it over frames and bands. That is a bias, which averaging over
objects does not remove. So wherever a peak stands out, a spot is fitted to the residue and returned: the peak
then has the input's light, and only the noise of that one number.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.grain.blobs import weigh_peaks
from ...kernels.grain.planes import convolve_plane, mixed
from ...kernels.jit import Array, Floats
from ...noise_model.grain.spectrum import self_products
from .families import Family
from .residue import triangle

EVENT_REACH = 4  # frames: shrinking spreads an onset over about so many


class _Size(NamedTuple):
    """Of the spots that are looked for. The first two are in pixels."""

    reach: int
    ground: int  # its distance
    event: tuple[float, float]  # as `_OBJECT`. Large spots are few, so chance makes fewer of them
    fits: tuple[int, ...]  # the reaches of the spots that are fitted in turn. The widest sets the light


_SIZES = _PUNCTA, _CELLS = _Size(2, 5, (6.5, 7.5), (2, 1, 4)), _Size(4, 7, (4.0, 4.3), (4,))
GIVE_BACK_REACH = 2 * sum(sum(size.fits) + size.reach for size in _SIZES) + _PUNCTA.reach
# In σ of a spot's height, from no weight to full. Noise alone reaches the middle a few times in 512 x 512.
_OBJECT, _DARK = (3.8, 4.6), (4.5, 6.0)  # shrinking leaves dark rings around bright spots
_RESIDUE, _TOGETHER = (4.0, 5.0), (6.0, 8.0)  # in one band, and for the power in all
# The range of its ground over a peak's height. Within a texture, noise decides where the peaks lie.
_CALM = (0.4, 0.9)
_LONE = 2.5  # in σ: one pixel counts for no more, so that a noisy or warm one makes no object
_AREA = 4.0  # a residue that stands out in a quarter of a spot's area is returned in all of it


class Blurred(NamedTuple):
    """A frame as spots of one size see it, as stabilised (channel, y, x)."""

    kept: Floats
    residue: Floats


class GiveBack(NamedTuple):
    """All planes are (channel, y, x), and hold from GIVE_BACK_REACH inwards."""

    family: Family
    sigmas: Floats  # (y, x), of the stabilised noise
    from_borders: tuple[Array, ...]  # how far each row and each column is from the plane's nearest border

    def look(self, values: Floats, grain: Floats) -> list[Blurred]:
        """At each size."""
        kept, limit = values - grain, _LONE * self.sigmas
        each = zip(self.family.curves, grain, kept, strict=True)
        residue = np.stack([curve.in_sigmas(own, level) for curve, own, level in each])
        planes = self.family.stabilised(kept), np.clip(residue, -limit, limit, out=residue)
        return [Blurred(*(convolve_plane(one, triangle(size.reach)) for one in planes)) for size in _SIZES]

    def grain(
        self, values: Floats, grain: Floats, own: list[Blurred], others: Sequence[list[Blurred]]
    ) -> Floats:
        """What is left of a frame's `grain`. `own` is its look, and `others` are those of nearby frames."""
        for number, size in enumerate(_SIZES):
            taps = triangle(size.reach)
            products = self_products(taps[None].astype(float))
            sigmas = self.sigmas * math.sqrt(self.family.spectrum.variances(products).item())
            # Near a border, a blur takes in each pixel's noise twice: once more in the mirror.
            variance = size.reach * (size.reach + 2) / 6
            down, across = (np.sqrt(1 + np.exp(-(one**2) / variance)) for one in self.from_borders)
            sigmas *= np.outer(down.astype(np.float32), across.astype(np.float32))
            peaks = self._peaks(size, own[number], [one[number].kept for one in others], sigmas)
            areas = self._areas(size, own[number].residue / sigmas)
            for curve, plane, removed, area in zip(self.family.curves, values, grain, areas, strict=True):
                light = curve.light(plane - removed) if curve.speckle else None
                for _ in range(
                    2 if area.any() else 0
                ):  # the second blur returns most of what the first missed
                    removed -= area * _spread_out(removed, light, taps)
                for spot in map(triangle, size.fits if peaks.any() else ()):
                    removed -= (
                        _spread_out(peaks * _spread_out(removed, light, spot), light, spot)
                        / (spot @ spot) ** 2
                    )
        return grain

    def _peaks(self, size: _Size, own: Blurred, others: list[Floats], sigmas: Floats) -> Floats:
        """(y, x): the weight of each. Where one channel has a peak, it may have lent part to the others."""
        weights = np.zeros_like(sigmas)

        def weigh(fields: Floats, grounds: Floats, heights: tuple[float, float]) -> None:
            for field, ground in zip(fields, grounds, strict=True):
                weigh_peaks(
                    field, ground, sigmas, size.ground, np.array([*heights, *_CALM], np.float32), weights
                )

        if self.family.left_out:  # a cube's objects have been averaged over many bands, and have lost little
            return weights
        if others:  # and so has what stays in place, over many frames
            rise, fall = own.kept - np.min(others, axis=0), np.max(others, axis=0) - own.kept
            weigh(rise + own.residue, rise, size.event)
            weigh(fall - own.residue, fall, size.event)
        elif size is _PUNCTA:
            seen = own.kept + own.residue
            weigh(seen, own.kept, _OBJECT)
            weigh(-seen, -own.kept, _DARK)
        return weights

    def _areas(self, size: _Size, residue: Floats) -> Array:
        """The weight of places of any shape, in which the `residue` in σ is more than noise."""
        sizes = np.abs(residue)
        if self.family.left_out and size is _CELLS:
            # A faint signal with a spectrum of its own shows in all bands together. Half is then asked of
            # each.
            count = len(residue)
            power = mixed(np.full((1, count), 1 / count, np.float32), np.square(residue))
            sizes *= 1 + _ramp((power - 1) * np.float32(math.sqrt(count / 2)), _TOGETHER)
        return np.minimum(_AREA * convolve_plane(_ramp(sizes, _RESIDUE), triangle(size.reach)), 1)


def _spread_out(removed: Floats, light: Floats | None, taps: Floats) -> Floats:
    """Speckle goes by shares of the `light`, or a bright pixel's would flood the dark one beside it."""
    if light is None:
        return convolve_plane(removed, taps)
    return convolve_plane((removed / light).clip(-1, 1), taps) * light


def _ramp(values: Floats, ends: tuple[float, float]) -> Floats:
    values -= np.float32(ends[0])
    values /= np.float32(ends[1] - ends[0])
    return np.clip(values, 0, 1, out=values)
