"""From noisy steps between neighbouring lines to each line's own offset and gain.

Summing the steps would also sum their errors. Least squares with a prior on the stripes' size takes the fine
pattern from the steps, and leaves to the scene whatever is too broad to be told from it.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array, Doubles

# A weighted mean step errs by more than independent pixels would, since a scene's pixels go together. Part of
# that is each pair's own, and part is a slope that lasts for some ten lines. These did best on eight scenes.
_OWN_ERROR, _SLOPE_ERROR, _SLOPE_MEMORY = 2.0, 0.8, 0.9
_GAIN_ERROR = 8.0
_WIDEST_RATIO = 1e9  # between the prior's variance and a step's, for the factorisation to stay accurate
_RATIOS = 10.0 ** np.arange(-3, 4.1, 0.5)  # of the stripes' variance to a typical step's, that are tried
_SURE_GAIN = 8.0  # in log likelihood, over no stripes at all
_SLOTS = _OFFSET, _GAIN, _SLOPE = range(3)


class Steps(NamedTuple):
    """For each pair of neighbouring lines. The weights are inverse variances, were the pixels independent."""

    means: Doubles
    weights: Doubles
    levels: Doubles  # the mean intensity at which the step was measured
    trends: Doubles  # how the step grows with intensity
    trend_weights: Doubles

    @classmethod
    def plain(cls, means: Doubles, weights: Doubles) -> "Steps":
        return cls(means, weights, *np.zeros((3, len(means))))


class _Equations:
    """Banded normal equations, with one unknown in each slot for each line."""

    def __init__(self, lines: int) -> None:
        size = len(_SLOTS)
        self._bands = np.zeros((2 * size, lines * size))
        self._sums = np.zeros(lines * size)

    def add(self, terms: dict[int, Array | float], targets: Array | float, weights: Array) -> None:
        """One equation for each weight, each a line further on. `terms` are factors, by their slot."""
        size = len(_SLOTS)
        for slot, factor in terms.items():
            places = slice(slot, slot + size * len(weights), size)
            self._sums[places] += weights * factor * targets
            for other, other_factor in terms.items():
                if other >= slot:
                    self._bands[other - slot, places] += weights * factor * other_factor

    def solve(self) -> Doubles:
        from scipy.linalg import solveh_banded

        return (
            solveh_banded(self._bands, self._sums, lower=True, check_finite=False).reshape(-1, len(_SLOTS)).T
        )


def integrate(
    steps: Steps, sigmas: Array | float, gain_sigma: float = 0.0, scene: Array | float = 0.0
) -> tuple[Doubles, Doubles]:
    """Each line's offset and gain, given their σ. `scene` is the variance of slopes known to be real."""
    lines, following = len(steps.means) + 1, len(_SLOTS)
    sigmas = np.broadcast_to(sigmas, lines)
    # In units of each prior's σ, so that one of 0 needs no special case.
    weights = steps.weights / (1 + steps.weights * (sigmas.max() ** 2 + scene) / _WIDEST_RATIO)
    slopes = np.sqrt(_SLOPE_ERROR / np.where(weights > 0, weights, np.inf) + scene)
    equations = _Equations(lines)
    ones = np.ones(lines)
    by_gain = gain_sigma * steps.levels
    offsets = {_OFFSET: -sigmas[:-1], following + _OFFSET: sigmas[1:], _SLOPE: slopes}
    equations.add({**offsets, _GAIN: -by_gain, following + _GAIN: by_gain}, steps.means, weights / _OWN_ERROR)
    trend_weights = steps.trend_weights / (1 + steps.trend_weights * gain_sigma**2 / _WIDEST_RATIO)
    equations.add(
        {_GAIN: -gain_sigma, following + _GAIN: gain_sigma}, steps.trends, trend_weights / _GAIN_ERROR
    )
    equations.add({_OFFSET: 1.0}, 0.0, ones)
    equations.add({_GAIN: 1.0}, 0.0, ones)
    equations.add({_SLOPE: 1.0}, 0.0, ones[:1])
    equations.add({_SLOPE: -_SLOPE_MEMORY, following + _SLOPE: 1.0}, 0.0, ones[1:] / (1 - _SLOPE_MEMORY**2))
    solution = equations.solve()
    return solution[_OFFSET] * sigmas, solution[_GAIN] * gain_sigma


def likeliest_sigma(steps: Doubles, weights: Doubles) -> float:
    """Of independent values with these noisy steps between them; 0 unless they plainly differ.

    The weights need only be right up to a factor, since a value raises one step and lowers the next.
    """
    from scipy.linalg import cho_solve_banded, cholesky_banded

    known = weights > 0
    if not steps[known].any():
        return 0.0
    typical = np.median(weights[known])
    roots = np.sqrt(np.minimum(weights / typical, math.sqrt(_WIDEST_RATIO)))
    scaled, tried = steps * roots, []
    for ratio in (0.0, *_RATIOS):
        factor = cholesky_banded([1 + 2 * ratio * roots**2, -ratio * roots * np.r_[roots[1:], 0]], lower=True)
        variance = (scaled * cho_solve_banded((factor, True), scaled)).sum() / known.sum()
        cost = known.sum() * np.log(variance) / 2 + np.log(factor[0]).sum() + _SURE_GAIN * (ratio > 0)
        tried.append((cost, float(np.sqrt(ratio * variance))))
    return min(tried)[1]
