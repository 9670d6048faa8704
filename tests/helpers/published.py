"""The five published filters in plain float64 NumPy, written from their formulas. One pass each."""

import numpy as np

DIRECTIONS = [(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx]


def at(image, dy, dx):
    height, width = image.shape
    return np.pad(image, 3, "reflect")[3 + dy : 3 + dy + height, 3 + dx : 3 + dx + width]


def window(image, size):
    offsets = range(-(size // 2), size // 2 + 1)
    return np.array([at(image, dy, dx) for dy in offsets for dx in offsets])


def ramp(v, a, b):
    with np.errstate(all="ignore"):
        return np.where(v <= a, 0, np.where(v >= b, 1, np.divide(v - a, b - a)))


def s_curve(v, a, b):
    t = ramp(v, a, b)
    return np.where(t <= 0.5, 2 * t**2, 1 - 2 * (1 - t) ** 2)


def fuzzy_or(u, v):
    return u + v - u * v


def derivatives(image, dy, dx):
    return [at(image, py + dy, px + dx) - at(image, py, px) for py, px in ((0, 0), (dx, -dy), (-dx, dy))]


def repeated(one_pass, image, passes):
    membership = np.zeros(image.shape)
    for _ in range(passes):
        image, degree = one_pass(image)
        membership = np.maximum(membership, degree)
    return image, membership


def median(x, low, high, size):
    w = window(x, size)
    mu = ramp(np.abs(w - x).max(0), low, high)
    return x + mu * (np.median(w, 0) - x), mu


def recursive_median(x, low, high, size):
    r = size // 2
    work, mu = np.pad(x, r, "reflect"), np.zeros(x.shape)
    for i, j in np.ndindex(x.shape):
        w = work[i : i + size, j : j + size]
        mu[i, j] = ramp(np.abs(w - x[i, j]).max(), low, high)
        work[i + r, j + r] = x[i, j] + mu[i, j] * (np.median(w) - x[i, j])
    return work[r:-r, r:-r], mu


def rank(x, low, high, size, rank):
    w = np.sort(window(x, size), 0)
    mu = s_curve(np.maximum(w[rank - 1] - x, x - w[-rank]), low, high)
    return x + mu * (np.median(w, 0) - x), mu


def block_sigma(x, gamma):
    rows, columns = x.shape[0] // 9, x.shape[1] // 9
    spans = np.ptp(x[: rows * 9, : columns * 9].reshape(rows, 9, columns, 9), axis=(1, 3))
    return gamma * np.percentile(spans[spans > 0], 20) / 255


def smooth(x, k, span):
    out, mu = x.copy(), np.zeros(x.shape)
    for dy, dx in DIRECTIONS:
        d = derivatives(x, dy, dx)
        s = np.median(np.maximum(0, 1 - np.abs(d) / k), 0)
        out += np.sign(d[0]) * np.minimum(np.abs(d[0]), span * s) / 8
        mu += s / 8
    return out, mu


def gradient(x, size):
    g = np.abs(window(x, 3) - x).sum(0) / 8
    a, c = window(g, 3).mean(0), window(g, 3).min(0)
    beta = ramp(np.abs(a - g), c, 1.2 * c)
    impulse = free = 0
    for dy, dx in DIRECTIONS:
        b, p, q = (ramp(np.abs(d), a, 1.2 * a) for d in derivatives(x, dy, dx))
        impulse = impulse + fuzzy_or((1 - b) * p * q, b * fuzzy_or(1 - p, 1 - q))
        free = free + fuzzy_or(b * p * q, (1 - b) * (1 - p) * (1 - q))
    flagged = (beta > 0) & (impulse >= free)
    w = window(x, size)
    m, delta = np.median(w, 0), np.ptp(w, axis=0) / 8
    sim = 1 - ramp(np.abs(w - m), delta, 1.1 * delta)
    own = sim[size**2 // 2]
    repaired = own * x + (1 - own) * (sim * w).sum(0) / sim.sum(0)
    return np.where(flagged, repaired, x), np.where(flagged, beta * (1 - own), 0)


def color(x, size, k, references, low=10, high=50):
    """`x` is (band, y, x), and `references` lists each band's reference bands."""
    centre = size**2 // 2

    def top(v):
        return np.sort(np.delete(v, centre, 0), 0)[-k:].prod(0)

    w = np.array([window(band, size) for band in x])
    s = 1 - s_curve(np.abs(w - x[:, None]), low, high)
    free, out = np.zeros(x.shape), np.zeros(x.shape)
    for c, others in enumerate(references):
        for e in others:
            agree = top(1 - s_curve(np.abs(s[c] - s[e]), 0.10, 0.25))
            free[c] = fuzzy_or(free[c], top(s[c]) * agree * top(s[e]))
    near_free = np.array([window(band, size) for band in free])
    for c, others in enumerate(references):
        weights = (1 - free[c]) * near_free[c] * (1 - (1 - s[others]).prod(0))
        weights[centre] = free[c]
        with np.errstate(all="ignore"):
            out[c] = (weights * w[c]).sum(0) / weights.sum(0)
        for i, j in np.argwhere(weights.sum(0) < 1e-6):
            pixels, trust = w[[c, *others], :, i, j].T, near_free[[c, *others], :, i, j].prod(0)
            trust = trust if trust.sum() >= 1e-6 else np.ones_like(trust)
            costs = np.linalg.norm(pixels[:, None] - pixels, axis=2) @ trust
            out[c, i, j] = pixels[np.argmin(costs), 0]
    return out, 1 - free
