"""The membership curves and fuzzy operators, free of branches so that loops over them vectorise."""

import numpy as np

from .jit import Real, inline

# Plain 0 and 1 would promote float32 arithmetic to float64, and halve its speed.
ZERO, HALF, ONE, TWO = np.float32([0, 0.5, 1, 2])


@inline
def lesser(a: Real, b: Real) -> Real:
    """One instruction, unlike ``min``. Gives `b` if either is NaN."""
    return a if a < b else b


@inline
def greater(a: Real, b: Real) -> Real:
    return a if a > b else b


@inline
def middle(a: Real, b: Real, c: Real) -> Real:
    return greater(lesser(a, b), lesser(greater(a, b), c))


@inline
def degree_of(value: Real) -> Real:
    """Clip to 0..1. NaN becomes 0, which turns a ramp of no width into a step."""
    return lesser(greater(value, ZERO), ONE)


@inline
def ramp(value: Real, low: Real, high: Real) -> Real:
    return degree_of((value - low) / (high - low))


@inline
def smoothed(degree: Real) -> Real:
    """Bend a ramp into Zadeh's S-curve."""
    rest = ONE - degree
    return TWO * degree * degree if degree <= HALF else ONE - TWO * rest * rest


@inline
def either(a: Real, b: Real) -> Real:
    """Fuzzy OR, in the form that gives exactly 1 when one side is 1."""
    return a + b * (ONE - a)


@inline
def blend(value: Real, replacement: Real, degree: Real) -> Real:
    """Move `value` towards `replacement`; exact at both ends, however large a spike is."""
    return replacement + (ONE - degree) * (value - replacement) if degree > ZERO else value
