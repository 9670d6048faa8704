"""From a sharp cluster's score to the probability that it is a spike, given the other scores in its frame.

Spikes have scores of any size. Those of the scene's own sharp detail pile up at the low end. Fitting that
mixture only shifts the odds: what optics could make has no score at all.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array, Doubles

LEAST_SCORE = 4.0
# The number of clusters above a score falls as a power of it.
_SPIKE_FALL = 0.5
_DETAIL_FALL, _FALL_WEIGHT = 5.0, 20.0  # in photographs and satellite scenes; as sure as so many clusters
_LEAST_DETAIL_FALL = 3.0
# What a frame is expected to have before it is seen. These put even odds at a score of 8.
_PRIOR_SPIKES, _PRIOR_DETAIL = 1.0, 2.3
_SHARP_SCENE_DETAIL = 20.0  # times as much, in a scene that has sharp detail of its own
# Such a scene's highlights pass for the faintest spikes in the fit. By planted spots, even odds lie this much
# higher in the score's logarithm, and the odds then rise twice as steeply.
_SHARP_SCENE_SHIFT = 0.45
_ROUNDS = 30
# A member this many times the unrest is part of the spike to degree one half, as planted spots show.
USUAL_RIM, _RIM_STEEPNESS = 2.8, 3.7
_PLAIN_RIMS = (3.5, 7.0)  # times the unrest: members that are faint, and yet nearly all true
_RIMS_PER_SPIKE, _RIMS_WEIGHT = 0.2, 20.0  # usually; as sure as so many spikes
_SURE = 1e6  # so that the odds cannot overflow


class Odds(NamedTuple):
    """Of a spike against detail, they are ``(score / threshold) ** steepness``."""

    threshold: float
    steepness: float
    least: float  # the score that is needed whatever the odds

    @classmethod
    def fit(cls, scores: Doubles, sharp_scene: float, sensitivity: float) -> "Odds":
        expected = _PRIOR_DETAIL * _SHARP_SCENE_DETAIL**sharp_scene
        logs = np.log(scores / LEAST_SCORE)
        spikes, detail, fall = _PRIOR_SPIKES, expected + len(scores), _DETAIL_FALL
        for _ in range(_ROUNDS if len(scores) else 0):
            against = detail * fall / (spikes * _SPIKE_FALL) * np.exp((_SPIKE_FALL - fall) * logs)
            is_detail = against / (1 + against)
            count = float(is_detail.sum())
            spikes, detail = _PRIOR_SPIKES + len(scores) - count, expected + count
            fall = (count + _FALL_WEIGHT) / (float(is_detail @ logs) + _FALL_WEIGHT / _DETAIL_FALL)
            fall = max(fall, _LEAST_DETAIL_FALL)
        steepness = fall - _SPIKE_FALL
        even = math.log(detail * fall / (spikes * _SPIKE_FALL)) / steepness
        even += _SHARP_SCENE_SHIFT * sharp_scene
        steepness *= 1 + sharp_scene
        least = LEAST_SCORE / math.sqrt(sensitivity)
        return cls(least * math.exp(even), steepness, least * math.exp(max(even, 0)))


def fit_rim(heights: Doubles, spikes: int, sharp_scene: float) -> float:
    """The height at which a member is true to degree one half, from all `heights` but the seeds'.

    Where spikes have few faint members that are plainly true, as hot pixels do, fainter ones are chance.
    """
    texture = 1 + sharp_scene  # it has twice the tail that its unrest suggests
    plain = np.count_nonzero((heights > _PLAIN_RIMS[0] * texture) & (heights < _PLAIN_RIMS[1] * texture))
    rims = (plain + _RIMS_WEIGHT * _RIMS_PER_SPIKE) / (spikes + _RIMS_WEIGHT)
    return USUAL_RIM * texture * math.sqrt(_RIMS_PER_SPIKE / rims)


def member_probability(heights: Array, rim: Array | float = USUAL_RIM) -> Doubles:
    """That a member of a spike holds some of its charge. `heights` are in units of the unrest."""
    odds: Doubles = (np.minimum(np.abs(heights) / rim, _SURE)) ** _RIM_STEEPNESS
    return odds / (1 + odds)
