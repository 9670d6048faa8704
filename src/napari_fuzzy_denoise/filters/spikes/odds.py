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
_ROUNDS = 30
# A member this many times the unrest is part of the spike to degree one half, as planted spots show.
_RIM_ODDS, _RIM_STEEPNESS = 2.95, 3.0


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
        least = LEAST_SCORE / math.sqrt(sensitivity)
        return cls(least * math.exp(even), steepness, least * math.exp(max(even, 0)))


def member_probability(excess: Array, unrest: Array) -> Doubles:
    """That a member of a spike holds some of its charge."""
    return 1 / (1 + (_RIM_ODDS * unrest / np.maximum(np.abs(excess), unrest / 10)) ** _RIM_STEEPNESS)
