"""What optics can make.

Light that has been blurred by a Gaussian of width σ obeys ``sqrt(left * right) >= exp(-1 / 2σ²) * middle``
along each axis, wherever its sources lie and however many there are. What is higher than that allows was
added after the optics.
"""

import functools
import math

import numpy as np

from ...kernels.grain.planes import mix_channels
from ...kernels.jit import Array, Doubles, Flags, Floats, Integers

FLANK = math.exp(-1 / (2 * 0.66**2))  # for a σ of 0.66 pixels, so that puncta of 0.7 stay with a margin
RINGING = 0.035  # of its height: what diffraction rings and resampling can take from a peak's flanks
GROUND_DISTANCE = 4  # pixels from a peak, where its ground is read

_BLURS, _CENTRES, _FARTHEST_CENTRE = (0.69, 0.8, 1.0), 7, 0.55  # of the puncta that are tried, in pixels
_FITTING, _MOST_MISFITS = (0.2, 3.0), 3  # a pixel may be off by this share of its light and so many σ
_HARD = (0.25, 3.0)  # a flank is plainly too sharp by this share of its light, and so many σ
# Of a peak, that its neighbours on a mosaic show at least: FLANK in a colour a third as bright, or FLANK².
_OTHER_SITES, _SITE_NOISE = 0.1, 0.5  # the second in σ, for a flank that is lost in the noise
_TINY = 1e-300
_Y, _X = np.mgrid[-2:3, -2:3].reshape(2, -1)


@functools.lru_cache(maxsize=64)
def window(radius: int, width: int, step: int = 1) -> Integers:
    """The flat offsets of a square window."""
    span = np.arange(-radius, radius + 1, step)
    return (span[:, None] * width + span).ravel()


@functools.lru_cache(maxsize=64)
def ring(radius: int, width: int, step: int = 1) -> Integers:
    """The same, for the window's rim."""
    return np.setdiff1d(window(radius, width, step), window(radius - step, width, step))


def cross(width: int) -> Integers:
    """The flat offsets of the neighbours to the left, to the right, above and below, as a column."""
    return np.array([[-1], [1], [-width], [width]])


def ground_at(plane: Floats, pixels: Integers) -> Doubles:
    """The median of eight pixels some way around each."""
    around = np.sort(
        plane.take(pixels[:, None] + ring(GROUND_DISTANCE, plane.shape[1], GROUND_DISTANCE)), axis=1
    )
    return (around[:, 3].astype(float) + around[:, 4]) / 2


def too_sharp(heights: Array, flanks: Array, least_flank: float = FLANK) -> Doubles:
    """How much of each height its four `flanks` do not allow."""
    return np.maximum(heights - _weaker_flank(flanks + RINGING * heights) / least_flank, 0)


def flank_shares(plane: Floats, peaks: Integers, signs: Array) -> Doubles:
    """The share of each peak's height that is left beside it, along the axis on which it falls faster."""
    ground = ground_at(plane, peaks)
    flank = _weaker_flank((plane.take(peaks + cross(plane.shape[1])) - ground) * signs)
    heights = (plane.take(peaks) - ground) * signs
    return np.divide(flank, heights, out=np.ones_like(flank), where=heights > flank)


def has_hard_edges(plane: Floats, peaks: Integers, signs: Array, sigmas: Array) -> Flags:
    """Whether the flanks of each peak end more sharply than optics allow. A hot pixel explains only one."""
    steps = cross(plane.shape[1])
    ground = ground_at(plane, peaks)
    heights = (plane.take(peaks + steps) - ground) * signs
    beside = (plane.take(peaks + steps + steps[:, None]) - ground) * signs
    excess = too_sharp(heights, beside + sigmas)
    return np.sum(excess > np.maximum(_HARD[0] * heights, _HARD[1] * sigmas), axis=0) > 1


def shown_by_other_sites(mosaic: Floats, pixels: Integers, excess: Array, sigmas: Array) -> Flags:
    """Whether the neighbours of each pixel of a colour mosaic rise with it, along both axes or diagonals.

    Each colour site has only every second pixel, so there a real punctum looks twice as sharp as it is.
    """
    width = mosaic.shape[1]
    shown = np.zeros(len(pixels), bool)
    for steps in (cross(width), np.array([[-width - 1], [width + 1], [1 - width], [width - 1]])):
        places = pixels + steps
        ground = np.median(mosaic.take(places[..., None] + ring(2, width, 2)), axis=-1)
        flanks = np.maximum((mosaic.take(places) - ground) * np.sign(excess), 0) + _SITE_NOISE * sigmas
        shown |= _weaker_flank(flanks) > _OTHER_SITES * np.abs(excess)
    return shown


def on_puncta(plane: Floats, peaks: Integers, ground: Doubles, sigma: float) -> Integers:
    """The pixels that fit a Gaussian around one of the `peaks`, where nearly all of its 5 x 5 do."""
    width, heights = plane.shape[1], plane.take(peaks) - ground
    flanks = plane.take(peaks + cross(width)) - ground
    is_blurred = (
        (flanks.min(axis=0) > sigma) & (flanks.max(axis=0) <= heights) & (too_sharp(heights, flanks) == 0)
    )
    places = peaks[is_blurred, None] + window(2, width)
    heights = heights[is_blurred, None]
    # A Gaussian's logarithm is a parabola along each axis.
    left, right, above, below = np.log(flanks[:, is_blurred, None] / heights)
    shapes = np.exp(
        _X * (right - left + _X * (right + left)) / 2 + _Y * (below - above + _Y * (below + above)) / 2
    )
    errors = np.abs(plane.take(places) - ground[is_blurred, None] - heights * shapes)
    fits = errors < heights * (_FITTING[0] * shapes + RINGING) + _FITTING[1] * sigma
    return places[fits & (np.count_nonzero(~fits, axis=1) <= _MOST_MISFITS)[:, None]]


def misfits(windows: Doubles, without_spike: Doubles, weights: Doubles) -> tuple[Doubles, Doubles]:
    """For rows of 5 x 5 values: the chi-square of the punctum that fits best, and that of the spike."""

    def total(*terms: Doubles) -> Doubles:
        return (weights * math.prod(terms)).sum(axis=1, keepdims=True)

    # Not by BLAS, whose rounding depends on how many rows there are.
    slopes = sum(
        np.einsum("wk,k->w", without_spike, axis)[:, None] * axis / (axis @ axis) for axis in (_Y, _X)
    )
    own, rest = (one - slopes - total(one - slopes) / total() for one in (windows, without_spike))
    puncta = _puncta()
    heaviest, highest = (np.abs(one).max(axis=1, keepdims=True) + _TINY for one in (weights, own))
    overlaps, sums = (
        _products(puncta, one) for one in (weights / heaviest * own / highest, weights / heaviest)
    )
    sizes = _products(puncta**2, weights / heaviest) - sums**2 / (total() / heaviest)[:, 0].astype(np.float32)
    explained = (np.maximum(overlaps, 0) ** 2 / sizes).max(axis=0) * (heaviest * highest**2)[:, 0]
    return total(own, own)[:, 0] - explained, total(rest, rest)[:, 0]


def _products(shapes: Floats, windows: Doubles) -> Floats:
    """(shape, window)."""
    out = np.zeros((len(shapes), len(windows)), np.float32)
    if len(windows):
        mix_channels(shapes, windows.T.astype(np.float32), out)
    return out


def _weaker_flank(flanks: Array) -> Doubles:
    left, right, above, below = np.maximum(flanks, 0)
    return np.sqrt(np.minimum(left * right, above * below))


@functools.cache
def _puncta() -> Floats:
    """(shape, pixel): Gaussians near the middle of 5 x 5 pixels."""
    places = np.linspace(-_FARTHEST_CENTRE, _FARTHEST_CENTRE, _CENTRES)
    squares = np.array([(_Y - y) ** 2 + (_X - x) ** 2 for y in places for x in places])
    return np.concatenate([np.exp(-squares / (2 * blur**2)) for blur in _BLURS], dtype=np.float32)
