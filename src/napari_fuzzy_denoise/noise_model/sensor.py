"""A sensor's habits: the step between its values, where it clips, and how high one photon stands."""

import math
from dataclasses import dataclass

import numpy as np

from ..kernels.jit import Array, Doubles
from .neighbourhoods import FEWEST_HITS, NEAREST, Neighbourhoods
from .numerics import SIGMAS_AT_85, quantiles
from .patches import Channel

_LATTICE_ERROR = 0.05  # of a step, that float32 may have moved a value by
_PILE, _BEYOND_PILE = 0.005, 0.01  # the least share of samples on a clipping limit, and the most beyond it
_PILE_HEIGHT = 5.0  # times the samples on any of the next values
_EVENT_SIGMAS = 4.0  # an event stands so far out of the read noise
_LEAST_EVENT_SHARE = 0.002  # rarer events than this, on a noisy ground, are spots
_BRIGHTEST_PHOTON = 48.0  # in σ of the read noise: about what an electron multiplier reaches
# The quartile and the 90th percentile over the median. An exponential has 0.42 and 3.3; spots have far more.
_EXPONENTIAL_QUARTILE, _EXPONENTIAL_TAIL = 0.6, (2.3, 5.0)
_COMPANY = (1.5, 0.02)  # times chance, and a share more: events have no more neighbours than this
_MOST_CROWDING = 3.0  # times the average: photons crowd in a specimen, but an object's pixels far more
_DARKEST = 0.02  # the share of the ground that stands for darkness, and the least that must be lit
_BIAS_SHADING = 0.1  # of a photon's height, by which a dark ground may vary
_CALM = 0.25  # the median error over sqrt(photon * light). Amplified photons give about 1
_PHOTON_SPREAD = 5.0  # the 90th percentile over the median, for photons on a noiseless ground
_ONE_SIDED = 0.9
_GROUND_PROBES = 1001
_AREA_NEIGHBOURS = 10  # of 24 that share a pixel's value: true along an area's edge, and among 40 % of noise
_IN_AREAS, _OTHERS_IN_AREAS = 0.6, 0.3  # of all pixels, and of those outside the commonest of a few classes
_STRAY_NEIGHBOURS, _FAR_STRAYS = 5, 0.2  # strays among three classes are two apart a third of the time
_FEW_CLASSES = 32  # with more, steps of one count are a smooth picture's
_LEAST_JUMP = 1.5  # counts


@dataclass(frozen=True)
class Sensor:
    step: float = 0.0  # between stored values: one count, or more for scaled counts; 0 if there is none
    least: float = -math.inf  # no result goes beyond these, unless its own sample does
    most: float = math.inf
    photon: float = 0.0  # the mean height of single photons, if they stand out; negative if inverted
    is_noiseless: bool = False  # between those photons
    has_classes: bool = False  # a mask, class map or label image, whose values are names


def examine_sensor(
    channel: Channel, pixels: Neighbourhoods, count: float, extremes: tuple[float, float]
) -> Sensor:
    """`count` is the dtype's step, and `extremes` are the plane's."""
    if not pixels.centres.size:
        return Sensor(count)
    values, counts = np.unique(pixels.centres, return_counts=True)
    step = max(count, _lattice(values, counts))
    least = -_limit(-values[::-1], counts[::-1], -extremes[0])
    most = _limit(values, counts, extremes[1])
    if _has_classes(pixels, values, counts, step):
        return Sensor(step, least, most, has_classes=True)
    ground = quantiles(pixels.ground, 0.5)[0]
    lit = pixels.centres != ground
    # Objects on a black ground are lit all over, and photons are not.
    is_sparse = lit.mean() < 0.5 and np.count_nonzero(pixels.ground[lit] != ground) <= lit.sum() / 2
    counted = _counted_photon(channel) if is_sparse else 0.0
    return Sensor(step, least, most, counted or _amplified_photon(pixels, step), is_noiseless=bool(counted))


def _lattice(values: Doubles, counts: Array) -> float:
    """The step of which all gaps between the values are multiples, if the usual gap is one step."""
    gaps = np.diff(values)
    if gaps.size < 2:
        return 0.0
    multiples = gaps / gaps.min()
    on_lattice = np.abs(multiples - np.rint(multiples)).max() < _LATTICE_ERROR
    is_single = multiples < 1 + _LATTICE_ERROR
    is_usual = max(is_single.mean(), np.average(is_single, weights=np.minimum(counts[1:], counts[:-1]))) > 0.5
    return float(gaps.min()) if on_lattice and is_usual else 0.0


def _limit(values: Doubles, counts: Array, greatest: float) -> float:
    """The greatest value, unless samples pile up on a lower one and only a few spikes lie beyond it."""
    beyond = counts.sum() - np.cumsum(counts)
    top = int(np.argmax(beyond <= _BEYOND_PILE * counts.sum()))
    top += int(counts[top:].argmax())
    below = counts[max(top - 3, 0) : top]
    is_pile = counts[top] > max(_PILE * counts.sum(), FEWEST_HITS, _PILE_HEIGHT * below.max(initial=0))
    is_bulk = counts[top] + beyond[top] > counts.sum() / 2  # the ground itself, as of inverted photon counts
    return float(values[top]) if is_pile and not (is_bulk and beyond[top]) else greatest


def _counted_photon(channel: Channel) -> float:
    """The height of events on a ground without any noise, if they are alike and all on one side of it."""
    values = channel.values.ravel() if channel.valid is None else channel.values[channel.valid]
    ground = quantiles(values[:: 1 + values.size // _GROUND_PROBES], 0.5)[0]
    heights = values[values != ground] - ground
    if not 1 < heights.size < values.size / 2 or abs(np.sign(heights).mean()) < _ONE_SIDED:
        return 0.0
    middle, upper = quantiles(np.abs(heights), 0.5, 0.9)
    are_alike = upper < _PHOTON_SPREAD * middle
    if heights.size < FEWEST_HITS:
        are_alike = ground == 0 and np.count_nonzero(np.abs(heights) == middle) > 1
    return math.copysign(middle, heights.sum()) if are_alike else 0.0


def _amplified_photon(pixels: Neighbourhoods, step: float) -> float:
    """The mean height of events above read noise, if they come singly and have an amplifier's heights."""
    errors = pixels.centres - pixels.ground
    sigma = max(quantiles(np.abs(errors), 0.85)[0] / SIGMAS_AT_85, step)
    limit = _EVENT_SIGMAS * sigma
    sign = np.sign(np.sign(errors[np.abs(errors) > limit]).sum())
    excess = errors * sign - limit
    events = excess > 0
    if events.sum() < max(_LEAST_EVENT_SHARE * errors.size, 3 * FEWEST_HITS):
        return 0.0
    lower, middle, upper = quantiles(excess[events], 0.25, 0.5, 0.9)
    raised = (pixels.neighbours[events] - pixels.ground[events, None]) * sign > limit
    chance = min(raised.mean(), _MOST_CROWDING * events.mean())
    is_alone = raised[:, NEAREST].mean() < _COMPANY[0] * chance + _COMPANY[1]
    is_exponential = (
        lower < _EXPONENTIAL_QUARTILE * middle
        and _EXPONENTIAL_TAIL[0] < upper / middle < _EXPONENTIAL_TAIL[1]
    )
    is_low = middle < _BRIGHTEST_PHOTON * sigma
    photon = float(sign * middle / math.log(2))
    are_photons = is_alone and is_exponential and is_low and not _has_calm_light(pixels, photon, limit)
    return photon if are_photons else 0.0


def _has_calm_light(pixels: Neighbourhoods, photon: float, limit: float) -> bool:
    """Whether ground that is lit by more than `limit` is far too calm to be made of such photons."""
    light = pixels.ground * np.sign(photon)
    light -= quantiles(light, _DARKEST)[0]
    lit = light > max(limit, _BIAS_SHADING * abs(photon))
    if lit.sum() < max(_DARKEST * lit.size, FEWEST_HITS):
        return False
    shares = np.abs(pixels.centres - pixels.ground)[lit] / np.sqrt(abs(photon) * light[lit])
    return bool(quantiles(shares, 0.5)[0] < _CALM)


def _has_classes(pixels: Neighbourhoods, values: Doubles, counts: Array, step: float) -> bool:
    """Whether most pixels lie in areas of one value, with no smooth steps between.

    That must hold without the commonest value too.
    """
    alike = np.count_nonzero(pixels.neighbours == pixels.centres[:, None].astype(np.float32), axis=1)
    in_area = alike >= _AREA_NEIGHBOURS
    others = pixels.centres != values[counts.argmax()]
    if np.count_nonzero(in_area & others) < FEWEST_HITS or in_area.mean() < _IN_AREAS:
        return False
    if len(values) <= _FEW_CLASSES:
        # Faint grain in whole counts also leaves areas, but its strays are all one count off.
        strays = np.abs(pixels.centres - pixels.ground)[alike <= _STRAY_NEIGHBOURS]
        is_grain = (
            len(values) > 2
            and strays.size > FEWEST_HITS
            and np.mean(strays > _LEAST_JUMP * step) < _FAR_STRAYS
        )
        return bool(in_area[others].mean() > _OTHERS_IN_AREAS and not is_grain)
    jumps = np.abs(pixels.neighbours[in_area][:, NEAREST] - pixels.centres[in_area, None])
    return bool(
        in_area[others].mean() > _IN_AREAS and np.mean(jumps > _LEAST_JUMP * step) > np.mean(jumps > 0) / 2
    )
