"""Arithmetic for independent impulses. Outputs have the input's shape; their outer pixels mean nothing.

Column indices are written as ``x + constant`` with both non-negative, so that the loops vectorise.
"""

import numpy as np

from ..fuzzy import ONE, TWO
from ..jit import Floats, Real, inline, kernel

# Half of the 5 x 5 window; each offset stands for itself and its opposite. (0, 1) is left out, because
# the predictor works on differences from the mean of the four nearest neighbours.
PAIRS = ((1, 0), (1, 1), (1, -1), (0, 2), (2, 0), (1, 2), (2, 1), (1, -2), (2, -1), (2, 2), (2, -2))
TERMS = 7 * len(PAIRS)
AGREEMENT_PEAK = 0.3676  # turns `_alike` into a density
_LINES = ((0, 1), (1, 0), (1, 1), (1, -1))
_LEAST_FREE = np.float32(0.01)  # of a band's variance, that other bands can leave unexplained
# Student's t with 5 degrees of freedom, in one, two and three dimensions: its density at the centre.
_FREEDOM, _PEAK_1, _PEAK_2, _PEAK_3 = map(np.float32, (5, 0.37961, 0.15915, 0.07250))


@kernel
def blur(values: Floats, first: float, second: float, third: float, without: float) -> Floats:
    """Separable 7 x 7 sum, with weight 1 at the centre and the given weights at each distance.

    The pixel itself is taken out again, `without` times.
    """
    height, width = values.shape
    a, b, c, own = np.float32(first), np.float32(second), np.float32(third), np.float32(without)
    out, row = np.zeros((height, width), np.float32), np.zeros(width, np.float32)
    for y in range(3, height - 3):
        for x in range(width):
            near = values[y, x] + a * (values[y - 1, x] + values[y + 1, x])
            row[x] = (
                near + b * (values[y - 2, x] + values[y + 2, x]) + c * (values[y - 3, x] + values[y + 3, x])
            )
        for x in range(width - 6):
            near = row[x + 3] - own * values[y, x + 3] + a * (row[x + 2] + row[x + 4])
            out[y, x + 3] = near + b * (row[x + 1] + row[x + 5]) + c * (row[x] + row[x + 6])
    return out


@inline
def _alike(difference: Real, tolerance: Real) -> Real:
    """The degree to which two values agree: 1 if equal, falling as a t density with 3 degrees of freedom."""
    root = tolerance / (tolerance + difference * difference)
    return root * root


@kernel
def support(values: Floats, trust: Floats, width_of_agreement: float) -> Floats:
    """The share of a pixel's trusted 5 x 5 neighbours that agree with it, the near ones counting most."""
    height, width = values.shape
    tolerance = np.float32(3 * width_of_agreement * width_of_agreement)
    out, total = np.zeros((height, width), np.float32), np.zeros(width, np.float32)
    for y in range(2, height - 2):
        for x in range(width):
            total[x] = 1e-20
        for tap in range(25):
            if tap != 12:
                dy, dx = tap // 5 - 2, tap % 5 - 2
                nearness = np.float32(1 / (dy * dy + dx * dx))
                others, trusted = values[y + dy, dx + 2 :], trust[y + dy, dx + 2 :]
                for x in range(width - 4):
                    weight = nearness * trusted[x]
                    out[y, x + 2] += weight * _alike(values[y, x + 2] - others[x], tolerance)
                    total[x + 2] += weight
        for x in range(width):
            out[y, x] /= total[x]
    return out


@kernel
def line_evidence(values: Floats, width_of_agreement: float, amount: float) -> Floats:
    """How much likelier the 8 pixels in line with a pixel are if they continue it than if they are random.

    Summed over four directions. Values are in units of the impulses' range.
    """
    height, width = values.shape
    tolerance = np.float32(3 * width_of_agreement * width_of_agreement)
    chance, gain = np.float32(amount), np.float32((1 - amount) * AGREEMENT_PEAK / width_of_agreement)
    out, product = np.zeros((height, width), np.float32), np.zeros(width, np.float32)
    for y in range(4, height - 4):
        for dy, dx in _LINES:
            for x in range(width):
                product[x] = 1
            for step in range(1, 5):
                ahead, behind = values[y + step * dy, 4 + step * dx :], values[y - step * dy, 4 - step * dx :]
                for x in range(width - 8):
                    forward = chance + gain * _alike(values[y, x + 4] - ahead[x], tolerance)
                    product[x] *= forward * (chance + gain * _alike(values[y, x + 4] - behind[x], tolerance))
            for x in range(width - 8):
                out[y, x + 4] += product[x]
    return out


@kernel
def gradient_products(values: Floats) -> Floats:
    """The structure tensor before smoothing: its trace, and its parts along the axes and the diagonals."""
    height, width = values.shape
    out, side = np.zeros((3, height, width), np.float32), np.float32(0.4)
    for y in range(1, height - 1):
        for x in range(width - 2):
            falling = values[y + 1, x + 2] - values[y - 1, x]
            rising = values[y - 1, x + 2] - values[y + 1, x]
            across = values[y, x + 2] - values[y, x] + side * (falling + rising)
            down = values[y + 1, x + 1] - values[y - 1, x + 1] + side * (falling - rising)
            out[0, y, x + 1] = across * across + down * down
            out[1, y, x + 1] = across * across - down * down
            out[2, y, x + 1] = TWO * across * down
    return out


@kernel
def predict(values: Floats, edges: Floats, weights: Floats) -> Floats:
    """Predict each pixel from its 5 x 5 neighbours, with weights that follow the local edge.

    `weights` has a row for each of `PAIRS` and a column for each term of a polynomial in the edge's measures.
    """
    height, width = values.shape
    out, mean = np.zeros((height, width), np.float32), np.zeros(width, np.float32)
    for y in range(2, height - 2):
        for x in range(width - 4):
            around = values[y, x + 1] + values[y, x + 3] + (values[y - 1, x + 2] + values[y + 1, x + 2])
            mean[x] = out[y, x + 2] = np.float32(0.25) * around
        for pair in range(len(PAIRS)):
            dy, dx = PAIRS[pair]
            ahead, behind = values[y + dy, 2 + dx :], values[y - dy, 2 - dx :]
            w0, w1, w2, w3 = weights[pair, 0], weights[pair, 1], weights[pair, 2], weights[pair, 3]
            w4, w5, w6 = weights[pair, 4], weights[pair, 5], weights[pair, 6]
            for x in range(width - 4):
                strength, a, d = edges[0, y, x + 2], edges[1, y, x + 2], edges[2, y, x + 2]
                weight = w0 + w1 * strength + a * (w2 + w3 * a + w4 * d) + d * (w5 + w6 * d)
                out[y, x + 2] += weight * (ahead[x] + behind[x] - TWO * mean[x])
    return out


@inline
def _tail(square: Real) -> Real:
    return _FREEDOM / (_FREEDOM + abs(square))


@inline
def _density_1(z: Real) -> Real:
    tail = _tail(z * z)
    return _PEAK_1 * tail * tail * tail


@inline
def _density_2(a: Real, b: Real, correlation: Real) -> Real:
    free = max(ONE - correlation * correlation, _LEAST_FREE)
    tail = _tail((a * a + b * b - TWO * correlation * a * b) / free)
    return _PEAK_2 * tail * tail * tail * np.sqrt(tail / free)


@kernel
def judge(errors: Floats, odds: Floats) -> Floats:
    """The probability that each sample is clean. Flat arrays, both in units of the local scale."""
    trust = np.zeros(errors.size, np.float32)
    for i in range(errors.size):
        clean = _density_1(errors[i])
        trust[i] = clean / (clean + odds[i])
    return trust


@kernel
def judge_jointly(
    errors: tuple[Floats, Floats, Floats],
    odds: tuple[Floats, Floats, Floats],
    correlations: tuple[Floats, Floats, Floats],
) -> Floats:
    """Like `judge` for the first of three bands, weighing all eight ways in which they can be hit.

    `correlations` are those of bands (0, 1), (0, 2) and (1, 2). Returns the probability of being clean, and
    what the other bands add to the expected true error.
    """
    z0, z1, z2 = errors
    u0, u1, u2 = odds
    r01, r02, r12 = correlations
    out = np.zeros((2, z0.size), np.float32)
    for i in range(z0.size):
        a, b, c, ab, ac, bc = z0[i], z1[i], z2[i], r01[i], r02[i], r12[i]
        free = max(ONE - bc * bc, _LEAST_FREE)
        from_b, from_c = (ab - bc * ac) / free, (ac - bc * ab) / free
        expected, left = from_b * b + from_c * c, max(ONE - from_b * ab - from_c * ac, _LEAST_FREE)
        tail = _tail((b * b + c * c - TWO * bc * b * c) / free + (a - expected) * (a - expected) / left)
        clean = _PEAK_3 * (tail * tail) * (tail * tail) / np.sqrt(free * left)
        clean += _density_2(a, b, ab) * u2[i] + _density_2(a, c, ac) * u1[i] + _density_1(a) * u1[i] * u2[i]
        both, only_b, only_c = _density_2(b, c, bc), _density_1(b) * u2[i], _density_1(c) * u1[i]
        total = clean + u0[i] * (both + only_b + only_c + u1[i] * u2[i])
        out[0, i] = clean / total
        out[1, i] = u0[i] * (both * expected + only_b * ab * b + only_c * ac * c) / total
    return out
