"""Whether lone bright pixels are single photons. It is asked here alone, and the answer is a `Sensor`'s."""

import math

import numpy as np

from .neighbourhoods import FEWEST_HITS, NEAREST, Neighbourhoods
from .numerics import SIGMAS_AT_85, median_among, quantile_among, quantiles
from .patches import Channel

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


def counted_photon(channel: Channel) -> float:
    """The height of events on a ground without any noise, if they are alike and all on one side of it."""
    values = channel.values.ravel() if channel.valid is None else channel.values[channel.valid]
    ground = median_among(values[:: 1 + values.size // _GROUND_PROBES])
    heights = values[values != ground] - ground
    if not 1 < heights.size < values.size / 2 or abs(np.sign(heights).mean()) < _ONE_SIDED:
        return 0.0
    middle, upper = quantiles(np.abs(heights), 0.5, 0.9)
    are_alike = upper < _PHOTON_SPREAD * middle
    if heights.size < FEWEST_HITS:
        are_alike = ground == 0 and np.count_nonzero(np.abs(heights) == middle) > 1
    return math.copysign(middle, heights.sum()) if are_alike else 0.0


def amplified_photon(pixels: Neighbourhoods, step: float) -> float:
    """The mean height of events above read noise, if they come singly and have an amplifier's heights."""
    errors = pixels.centres - pixels.ground
    sigma = max(quantile_among(np.abs(errors), 0.85) / SIGMAS_AT_85, step)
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
    light -= quantile_among(light, _DARKEST)
    lit = light > max(limit, _BIAS_SHADING * abs(photon))
    if lit.sum() < max(_DARKEST * lit.size, FEWEST_HITS):
        return False
    shares = np.abs(pixels.centres - pixels.ground)[lit] / np.sqrt(abs(photon) * light[lit])
    return bool(median_among(shares) < _CALM)
