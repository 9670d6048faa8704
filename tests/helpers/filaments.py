"""A scene like a confocal frame: fine filaments, with white or correlated grain."""

import numpy as np
from scipy.ndimage import gaussian_filter


def filaments(size=192, seed=0):
    rng, lines = np.random.default_rng(seed), np.zeros((size, size))
    along = np.linspace(-0.3, 0.3, size) * size
    for angle, (row, column) in zip(rng.uniform(0, np.pi, 14), rng.uniform(0, size, (14, 2)), strict=True):
        places = np.array([row + along * np.sin(angle), column + along * np.cos(angle)]).astype(int)
        lines[tuple(places % size)] = 200
    return 20 + gaussian_filter(lines, 0.9)


def with_shot_noise(clean, seed=1):
    return (2 * np.random.default_rng(seed).poisson(clean / 2)).astype(np.uint16)


def with_correlated_noise(clean, seed=1):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=clean.shape), 0.8)
    return (clean + 8 * noise / noise.std()).astype(np.float32)
