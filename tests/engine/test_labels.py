"""Every function honours what a DataArray says about its gaps and its dimensions."""

import numpy as np
import pytest
from xarray import DataArray

import napari_fuzzy_denoise as fd
from napari_fuzzy_denoise.filters.registry import filters

SAID = {"channel_axis": 0, "nodata": 7}


@pytest.fixture
def bands(noisy):
    image = noisy((3, 48, 56))
    image[:, 10:20, ::3] = 7
    return DataArray(image, dims=("band", "y", "x"), attrs={"_FillValue": np.uint16(7)})


@pytest.mark.parametrize("name", filters())
def test_filters(bands, name):
    function = filters()[name].function
    result = function(bands)
    assert type(result) is np.ndarray
    np.testing.assert_array_equal(result, function(bands.values, **SAID))


@pytest.mark.parametrize(
    "function",
    [
        fd.estimate_noise,
        fd.find_hot_pixels,
        fd.metrics.sharpness,
        lambda image, **said: fd.repair_pixels(image, np.eye(48, 56, dtype=bool), **said),
        lambda image, **said: fd.noise.salt_and_pepper(image, 0.2, rng=0, **said),
        lambda image, **said: fd.metrics.changed_share(image, np.asarray(image) // 2 * 2, **said),
        lambda image, **said: fd.metrics.ssim(image, np.asarray(image) // 2, **said),
        lambda image, **said: fd.metrics.psnr(image, np.asarray(image) // 2, nodata=said.get("nodata")),
        lambda image, **said: fd.metrics.self_check(image, np.asarray(image) // 2, **said),
        lambda image, **said: fd.metrics.estimate_mse(
            image, lambda one: fd.fuzzy_median(one, **said), **said
        ),
    ],
)
def test_other_functions(bands, function):
    np.testing.assert_equal(function(bands), function(bands.values, **SAID))


def test_keywords_come_first(bands):
    np.testing.assert_array_equal(fd.fuzzy_median(bands, nodata=np.nan), fd.fuzzy_median(bands.values))
    np.testing.assert_array_equal(
        fd.remove_spikes(bands, stack_axis=0), fd.remove_spikes(bands.values, stack_axis=0, nodata=7)
    )


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("order", [("y", "x", "time"), ("y", "time", "x"), ("y", "band", "x", "time")])
def test_the_plane_is_found_by_name(noisy, order, lazy):
    array = DataArray(noisy((3, 2, 70, 140)), dims=("time", "band", "y", "x"))
    array = array if "band" in order else array.isel(band=0)
    mask = DataArray(noisy((3, 70, 140), seed=1) % 2 == 0, dims=("time", "y", "x"))
    turned = array.transpose(*order).chunk(x=70) if lazy else array.transpose(*order)
    result = fd.fuzzy_rank(turned, mask=mask.transpose(*order, missing_dims="ignore"))
    np.testing.assert_array_equal(result, array.copy(data=fd.fuzzy_rank(array, mask=mask)).transpose(*order))
