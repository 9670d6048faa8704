import re

import dask.array as da
import numpy as np
import pytest
from grain_scenes import camera, cells, gaussian
from skimage import data

import napari_fuzzy_denoise as fd
from napari_fuzzy_denoise.engine.job import Job
from napari_fuzzy_denoise.filters.reduce_grain import ReduceGrain

SCENE = cells(320)


@pytest.mark.parametrize("sigma", [5, 15, 50])
def test_gaussian_noise_on_a_photograph(sigma):
    found = fd.estimate_noise(gaussian(data.camera(), sigma))
    assert found.sigma == pytest.approx(sigma, rel=0.07)
    assert (found.gain, found.correlation, found.column_correlation) == pytest.approx((0, 0, 0), abs=0.05)
    assert found.impulse_amount < 1e-3


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1, 1e7), (-1, 0)])
def test_gain_and_offset_are_in_the_images_units(scale, shift):
    found = fd.estimate_noise(camera(300 * SCENE, gain=2, black=100, read=3).astype(float) * scale + shift)
    assert found.gain / scale == pytest.approx(2, rel=0.05)
    assert (found.gain * (100 * scale + shift) + found.offset) / scale**2 == pytest.approx(3**2, rel=0.2)
    assert found.sigma / abs(scale) == pytest.approx(np.sqrt(9 + 4 * 300 * np.median(SCENE)), rel=0.07)


def test_correlation_along_either_axis():
    noisy = gaussian(200 * SCENE, 10, along_rows=0.4)
    rows, columns = fd.estimate_noise(noisy), fd.estimate_noise(noisy.T)
    assert (rows.correlation, rows.column_correlation) == pytest.approx((0.4, 0), abs=0.06)
    assert (columns.correlation, columns.column_correlation) == pytest.approx((0, 0.4), abs=0.06)
    assert rows.sigma == pytest.approx(10, rel=0.06)


def test_impulses_are_counted_and_kept_out_of_sigma():
    rng = np.random.default_rng(0)
    grainy = np.rint(gaussian(50 + 150 * SCENE, 8))
    noisy = np.where(rng.random(SCENE.shape) < 0.1, 255 * rng.integers(0, 2, SCENE.shape), grainy)
    found = fd.estimate_noise(noisy.astype(np.uint8))
    assert found.impulse_kind == "salt and pepper"
    assert (found.impulse_amount, found.sigma) == pytest.approx((0.1, 8), rel=0.1)


def test_each_channel_has_its_own_level():
    found = fd.estimate_noise(
        np.dstack([gaussian(99 * SCENE, s, seed=s) for s in (9, 2, 5)]), channel_axis=-1
    )
    assert [channel.sigma for channel in found.channels] == pytest.approx([9, 2, 5], rel=0.05)
    assert found.sigma == found.channels[2].sigma


def test_missing_data_and_padding_are_left_out():
    noisy = gaussian(100 + 99 * SCENE, 5)
    noisy[::16], noisy[:, :150] = -9999, 0
    assert fd.estimate_noise(noisy, nodata=-9999).sigma == pytest.approx(5, rel=0.05)


def test_a_stack_is_measured_at_its_middle():
    stack = np.stack([gaussian(99 * SCENE, sigma) for sigma in (2, 5, 9)])
    assert fd.estimate_noise(da.from_array(stack, 100)) == fd.estimate_noise(stack[1])


@pytest.mark.parametrize("image", [np.ones((30, 30)), np.full((30, 30), np.nan), np.ones((1, 1))])
def test_nothing_to_measure(image):
    found = fd.estimate_noise(image)
    assert (found.impulse_kind, found.impulse_amount, found.sigma, found.gain) == ("none", 0, 0, 0)


def test_an_empty_image_is_refused():
    with pytest.raises(ValueError, match=r"shape \(0, 8, 8\) has no samples"):
        fd.estimate_noise(np.empty((0, 8, 8)))


def test_words_are_in_the_images_units():
    job = Job(ReduceGrain(), gaussian(200 * SCENE, 12.5, along_rows=0.4) * 1e-9)
    words = job.method.describe(job.plan(()).settings)
    assert words.startswith("Found grain that is shared by neighbouring pixels (σ 1.2")
    correlation = re.search(r"e-08, correlation (\S+) along rows", words).group(1)
    assert float(correlation) == pytest.approx(0.4, abs=0.05)
