"""Cosmic-ray tracks of any length: bright ridges that are, over a stretch, sharper than optics could make."""

import numpy as np

from ...kernels.holes import fill_holes
from ...kernels.jit import Array, Doubles, Flags, Floats, Integers
from ...kernels.spikes.spots import surroundings
from .odds import member_probability
from .optics import ground_at, window
from .search import Predictor

_STRETCH = 7  # pixels each way, over which a ridge's sharpness is judged
_STRAIGHT = 80  # a ridge that keeps to one row or column so far both ways is a bad line, and stays
TRACK_REACH = _STRAIGHT + 2 * _STRETCH

# The width of a track is a σ of about 0.5 pixels, with the pixel's own. Filaments have 0.7 or more.
_WIDEST = 0.62
_FEWEST = 9  # ridge pixels in a stretch
_SHORTEST = 2.7  # the σ of their places along the stretch: 9 pixels in a line have 2.6
_THINNEST = 0.3  # their σ across it, over that along it, is less than this
_TRACK_ERRORS = 3.0  # standard errors, by which a stretch must be too sharp
_OFF_LINE = 2.0  # pixels
_RIM = 2.0  # σ, that a pixel beside a track must stand out by
_FAINTER = 0.25  # of a stretch's mean height: where a track is that faint, it has ended
_DIRECTIONS = np.array([(0, 1), (1, 0), (1, 1), (1, -1)])


def remove_tracks(
    values: Floats,
    membership: Floats,
    residual: Floats,
    outliers: Integers,
    predictor: Predictor,
    threshold: float,
    lowest: float,
) -> bool:
    """Remove them in place, and say whether there were any. `outliers` are the pixels that stand out."""
    sign = -1 if predictor.errors.gain < 0 else 1
    (height, width), (y, x) = values.shape, divmod(outliers, values.shape[1])
    inner = np.minimum.reduce([y, x, height - 1 - y, width - 1 - x]) > _STRETCH
    pixels = outliers[inner & (sign * residual.take(outliers) > 0)]
    if pixels.size < _FEWEST:
        return False
    ground = ground_at(values, pixels)
    heights, noise = sign * (values.take(pixels) - ground), predictor.sigmas(ground)
    unrest = np.maximum(noise, surroundings(residual.ravel(), pixels, width))
    high = heights > np.maximum(threshold * unrest, lowest)
    pixels, ground, heights, unrest = pixels[high], ground[high], heights[high], unrest[high]
    if pixels.size < _FEWEST:
        return False
    on_track = _in_sharp_stretch(values, pixels, ground, heights * sign, unrest)
    on_track[on_track] = ~is_bad_line(values, pixels[on_track], sign * heights[on_track])
    if on_track.any():
        _fill(values, membership, pixels[on_track], predictor, sign)
    return bool(on_track.any())


def _in_sharp_stretch(
    values: Floats, pixels: Integers, ground: Doubles, heights: Doubles, unrest: Doubles
) -> Flags:
    width = values.shape[1]
    steps = (_DIRECTIONS @ (width, 1))[:, None]
    before, after = ((values.take(pixels + way * steps) - ground) / heights for way in (-1, 1))
    is_crest = ((before <= 1) & (after <= 1))[:2].any(axis=0)
    # Beside a line of that width, at any offset, the product of the flanks is at least this.
    allowed = np.exp(-np.square(_DIRECTIONS).sum(axis=1) / _WIDEST**2)[:, None]
    errors = unrest / np.abs(heights) * np.sqrt(before**2 + after**2 + allowed)
    lacking, errors = (allowed - before * after), np.maximum(errors, allowed / 2)

    crests = np.flatnonzero(is_crest)
    own, other = _stretch_pairs(pixels[crests], width)
    other = crests[other]

    def total(terms: Array) -> Array:
        return np.bincount(own, terms, len(crests))

    count = np.maximum(total(np.ones(len(own))), 1)
    dy, dx = (place[other] - place[crests][own] for place in divmod(pixels, width))
    yy, xx, xy = (
        total(a * b) / count - total(a) * total(b) / count**2 for a, b in ((dy, dy), (dx, dx), (dy, dx))
    )
    along = (yy + xx) / 2 + np.hypot((yy - xx) / 2, xy)
    is_line = (count >= _FEWEST) & (along > _SHORTEST**2) & (yy + xx - along < _THINNEST**2 * along)
    evidence = np.max(
        [total((one / error)[other]) for one, error in zip(lacking, errors, strict=True)], axis=0
    )
    is_sure = is_line & (evidence > _TRACK_ERRORS * np.sqrt(count))
    # A sure stretch vouches for the sharp pixels on its line, which carries a track to its ends and across
    # others.
    on_track = np.zeros(len(pixels), bool)
    angle = (np.arctan2(2 * xy, xx - yy) / 2)[own]
    in_line = np.abs(dy * np.cos(angle) - dx * np.sin(angle)) < _OFF_LINE
    on_track[other[is_sure[own] & in_line]] = True
    return on_track & ((lacking / errors).max(axis=0) > -_TRACK_ERRORS)


def _stretch_pairs(pixels: Integers, width: int) -> tuple[Integers, Integers]:
    """Of ascending pixels, each with every one in its stretch, itself too."""
    rows = pixels[:, None] + np.arange(-_STRETCH, _STRETCH + 1) * width
    first, last = (np.searchsorted(pixels, rows.ravel() + end) for end in (-_STRETCH, _STRETCH + 1))
    counts = last - first
    own = np.repeat(np.arange(rows.size) // rows.shape[1], counts)
    return own, np.repeat(last - np.cumsum(counts), counts) + np.arange(counts.sum())


def is_bad_line(values: Floats, pixels: Integers, heights: Doubles) -> Flags:
    (y, x), along = divmod(pixels[:, None], values.shape[1]), np.arange(-_STRAIGHT, _STRAIGHT + 1, 4)
    found = np.zeros(len(pixels), bool)
    for plane, line, place in ((values, y, x), (values.T, x, y)):
        places = np.clip(place + along, 0, plane.shape[1] - 1)
        ridge = plane[line, places] - (plane[line - 2, places] + plane[line + 2, places]) / 2
        found |= (ridge / heights[:, None] > _FAINTER).all(axis=1)
    return found


def _fill(values: Floats, membership: Floats, pixels: Integers, predictor: Predictor, sign: int) -> None:
    """Fill the track and those pixels beside it that stand out, from the pixels beyond both."""
    near = np.unique(pixels[:, None] + window(1, values.shape[1]))
    known, filled = np.ones((1, *values.shape), bool), values[None].copy()
    known.put(near, False)
    fill_holes(filled, known, _STRETCH, np.zeros(1, np.float32))
    ground = filled.take(near)
    excess = sign * (values.take(near) - ground) / predictor.sigmas(ground)
    hit = excess > _RIM
    values.put(near[hit], ground[hit])
    membership.put(near[hit], member_probability(excess[hit], np.ones(1)))
