"""Small seeded scenes for stripes, speckle and cubes."""

import numpy as np
from scipy import ndimage


def terrain(shape=(160, 176), seed=0):
    """Rolling ground with a few fields and a little grain, from about 60 to 200."""
    rng = np.random.default_rng(seed)
    rolling = ndimage.gaussian_filter(rng.normal(size=shape), 5)
    y, x = np.indices(shape)
    fields = ndimage.gaussian_filter(40.0 * ((x + y // 2) // 37 % 2) + 40 * ((y - x // 3) // 45 % 2), 0.8)
    return 90 + 10 * rolling / rolling.std() + fields + rng.normal(0, 1, shape)


def mixed_cube(bands=40, shape=(64, 72), seed=0):
    """Mixtures of four smooth spectra, from 0 to about 1."""
    rng = np.random.default_rng(seed)
    spectra = 0.5 + ndimage.gaussian_filter1d(rng.normal(size=(bands, 4)), 3, axis=0)
    shares = np.exp(12 * ndimage.gaussian_filter(rng.normal(size=(4, *shape)), (0, 3, 3)))
    return np.tensordot(spectra, shares / shares.sum(axis=0), 1)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))
