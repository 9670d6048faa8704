import numpy as np
import pytest

from napari_fuzzy_denoise import metrics
from napari_fuzzy_denoise.plugin import samples
from napari_fuzzy_denoise.plugin.state.sources.meaning import read_meaning
from napari_fuzzy_denoise.plugin.state.sources.references import find_clean


@pytest.mark.parametrize(
    ("name", "dtype", "shape", "channel_axis"),
    [
        ("microscopy", np.uint16, (512, 512), None),
        ("color", np.uint8, (512, 512, 3), None),
        ("stack", np.uint16, (16, 256, 256), None),
        ("dim_movie", np.uint16, (24, 256, 256), None),
        ("striped", np.float32, (384, 384), None),
        ("radar", np.float32, (384, 384), None),
        ("satellite", np.float32, (6, 384, 384), 0),
    ],
)
def test_a_sample_opens_noisy_above_its_hidden_original(driver, name, dtype, shape, channel_axis):
    clean, noisy = (driver.viewer.add_image(data, **look) for data, look, _ in getattr(samples, name)())
    assert (noisy.data.dtype, noisy.data.shape, noisy.rgb) == (dtype, shape, name == "color")
    assert (clean.visible, noisy.visible) == (False, True)
    assert 15 < metrics.psnr(clean.data, noisy.data) < 35
    assert find_clean(driver.viewer.layers, noisy) is clean
    assert read_meaning(noisy).channel_axis == channel_axis
    assert np.array_equal(getattr(samples, name)()[-1][0], noisy.data, equal_nan=True)


def test_the_satellite_has_no_data_outside_its_swath():
    (clean, *_), (noisy, *_) = samples.satellite()
    assert np.array_equal(np.isnan(noisy), np.isnan(clean))
    assert 0.1 < np.isnan(noisy).mean() < 0.3


def test_the_stack_has_hot_pixels_in_every_frame():
    (clean, *_), (noisy, *_) = samples.stack()
    assert (noisy > clean + 300).all(axis=0).sum() > 15
