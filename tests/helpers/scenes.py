"""Small seeded test images."""

import numpy as np


def scene(shape=(40, 48), seed=0, impulses=0.05, sigma=3.0):
    """Waves, an edge, grain and impulses on the 0-255 scale, as float64. The last two axes are the plane."""
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape[-2:])
    clean = 100 + 30 * np.sin(x / 7) * np.cos(y / 9) + 60 * (x + y / 2 > shape[-1] * 0.7)
    noisy = clean + rng.normal(0, sigma, shape)
    return np.where(rng.random(shape) < impulses, rng.uniform(0, 255, shape), noisy).clip(0, 255)


def same_bits(a, b):
    """Elementwise, with NaN equal to itself and -0.0 unequal to 0.0."""
    return (a == b) & (np.signbit(a) == np.signbit(b)) | (a != a) & (b != b)
