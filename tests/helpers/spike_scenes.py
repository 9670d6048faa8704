"""Seeded pictures with a known truth, for the tests of `remove_spikes`."""

import numpy as np
from scipy import ndimage

from napari_fuzzy_denoise.engine.job import Job
from napari_fuzzy_denoise.filters.remove_spikes import RemoveSpikes


def picture(side=128, seed=0):
    """Smooth shading, edges and a little grain, within 30-225."""
    rng = np.random.default_rng(seed)
    shading, regions = (ndimage.gaussian_filter(rng.normal(size=(side, side)), width) for width in (5, 9))
    smooth = 100 + 15 * shading / shading.std() + 60 * ndimage.gaussian_filter(1.0 * (regions > 0), 0.8)
    return np.rint(smooth + rng.normal(0, 1.5, smooth.shape)).clip(30, 225).astype(np.uint8)


def camera(shape=(96, 96), seed=0):
    return np.random.default_rng(seed).normal(1000, 10, shape).astype(np.float32)


def punctum(shape, y, x, sigma):
    rows, columns = np.indices(shape)
    return np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * sigma**2)).astype(np.float32)


def with_impulses(clean, kind, amount, seed=1, top=255):
    rng = np.random.default_rng(seed)
    random, extreme = rng.integers(0, top + 1, clean.shape), top * rng.integers(0, 2, clean.shape)
    hit = rng.random(clean.shape) < amount
    return np.where(hit, random if kind == "random-valued" else extreme, clean).astype(clean.dtype), hit


def with_spots(clean, count, height, seed=1):
    """Random walks of one to six pixels, anywhere in the last two axes."""
    rng = np.random.default_rng(seed)
    noisy = clean.astype(np.float32)
    for _ in range(count):
        *plane, y, x = (rng.integers(size) for size in clean.shape)
        walk = np.cumsum(rng.integers(-1, 2, (rng.integers(1, 7), 2)), axis=0)
        places = (np.array([y, x]) + walk).clip(0, np.array(clean.shape[-2:]) - 1)
        noisy[(*plane, *places.T)] += height * rng.uniform(0.5, 2, len(places))
    return noisy


def error(result, clean):
    return float(np.sqrt(np.mean((result.astype(float) - clean) ** 2)))


def found(image, polarity="both"):
    return Job(RemoveSpikes(polarity=polarity), image).plan(()).settings.spikes
