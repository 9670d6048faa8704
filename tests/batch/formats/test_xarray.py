"""Stores that xarray wrote come back as xarray understood them."""

import numpy as np
import pytest
import xarray as xr
import zarr

import napari_fuzzy_denoise as fd

pytestmark = [
    pytest.mark.usefixtures("either_way"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*multiple fill values"),
]
GAPS = np.random.default_rng(1).random((3, 80, 90)) < 0.03
AXES = ("time", "y", "x")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"_FillValue": -9999.0},
        {"_FillValue": None, "missing_value": -9999.0},
        {"_FillValue": -1, "dtype": "int16", "scale_factor": 0.5, "add_offset": 100},
        {"_FillValue": 0, "dtype": "uint16"},
        {"_FillValue": np.int16(-1), "dtype": "int16", "_Unsigned": "true", "scale_factor": 0.1},
    ],
)
def test_missing_samples_stay_missing(rank, noisy, version, encoding):
    image = np.where(GAPS, np.nan, noisy(GAPS.shape).astype("f4"))
    xr.Dataset({"red": (AXES, image)}).to_zarr("a.zarr", zarr_format=version, encoding={"red": encoding})
    rank("a.zarr")
    before, after = (xr.open_zarr(name, consolidated=True) for name in ("a.zarr", "out/a.zarr"))
    np.testing.assert_array_equal(after.red.isnull(), GAPS)
    np.testing.assert_allclose(after.red, fd.fuzzy_rank(before.red.values), atol=1)


@pytest.mark.parametrize("version", [2, 3])
def test_float32_keeps_them_missing(command, noisy, version):
    image = np.where(GAPS, np.nan, noisy(GAPS.shape))
    encoding = {"red": {"_FillValue": -1, "dtype": "int16"}}
    xr.Dataset({"red": (AXES, image)}).to_zarr("a.zarr", zarr_format=version, encoding=encoding)
    command("run", "reduce-grain", "a.zarr", "-o", "out", "--float32")
    np.testing.assert_array_equal(xr.open_zarr("out/a.zarr").red.isnull(), GAPS)


def test_several_missing_values(rank, noisy):
    image = noisy(GAPS.shape, "i2")
    image[GAPS], image[GAPS[::-1]] = -1, -2
    zarr.create_array("a.zarr", data=image, dimension_names=AXES, attributes={"missing_value": [-1, -2]})
    rank("a.zarr")
    np.testing.assert_array_equal(
        zarr.open_array("out/a.zarr"), fd.fuzzy_rank(np.ma.masked_less(image, 0)).data
    )


@pytest.mark.parametrize("version", [2, 3])
def test_a_dataset_keeps_all_that_is_no_image(rank, report, noisy, version):
    plane = ("y", "x")
    before = xr.Dataset(
        {
            "red": (AXES, noisy(GAPS.shape), {"grid_mapping": "crs"}),
            "height": (plane, noisy((80, 90), "f4", 1)),
            "quality": (plane, noisy((80, 90), "u1"), {"flag_masks": [1, 2]}),
            "cloud": (plane, GAPS[0]),
            "profile": (("time", "x"), noisy((3, 90))),
            "table": (("site", "item"), noisy((40, 50))),
            "crs": ((), 0, {"crs_wkt": "LOCAL_CS[]"}),
        },
        {
            "time": np.arange("2020-01", "2020-04", dtype="M8[M]").astype("M8[ns]"),
            "x": np.arange(90.0),
            "lat": (plane, noisy((80, 90), "f8", 2)),
        },
        {"title": "Glace"},
    )
    xr.DataTree.from_dict({"/": xr.Dataset(), "/a": before, "/b": before}).to_zarr(
        "a.zarr", zarr_format=version
    )
    rank("a.zarr", "--membership")
    expected = before.assign(
        {name: before[name].copy(data=fd.fuzzy_rank(before[name])) for name in ("red", "height")}
    )
    for group in "ab":
        xr.testing.assert_identical(xr.open_zarr("out/a.zarr", group, consolidated=True), expected)
    maps = xr.open_zarr("out/a_membership.zarr", "a", consolidated=True)
    xr.testing.assert_identical(maps.coords.to_dataset(), before.coords.to_dataset())
    np.testing.assert_array_equal(maps.red, fd.fuzzy_rank(before.red, return_membership=True)[1])
    assert report()[0]["notes"].startswith("copied without filtering: a/cloud, a/profile, a/quality")


@pytest.mark.parametrize(
    "order", [("lat", "lon", "time", "band"), ("lon", "band", "time", "lat"), ("band", "lat", "time", "lon")]
)
def test_the_plane_is_found_in_any_order(command, noisy, order):
    array = xr.DataArray(noisy((4, 2, 50, 90)), dims=("time", "band", "lat", "lon"), name="red")
    array.transpose(*order).chunk(lat=20, lon=32).to_zarr("a.zarr")
    command("run", "remove-spikes", "a.zarr", "-o", "out", "--stack-axis", order.index("time"))
    expected = fd.remove_spikes(array.values, channel_axis=1, stack_axis=0)
    np.testing.assert_array_equal(xr.open_zarr("out/a.zarr").red.transpose(*array.dims), expected)


def test_coordinates_say_what_oddly_named_dimensions_are(rank, noisy):
    image = noisy((80, 90, 40))
    coordinates = {"j": ("j", range(80), {"axis": "Y"}), "i": ("i", range(90), {"units": "degrees_east"})}
    xr.Dataset({"red": (("j", "i", "member"), image)}, coordinates).to_zarr("a.zarr")
    rank("a.zarr")
    np.testing.assert_array_equal(xr.open_zarr("out/a.zarr").red, fd.fuzzy_rank(image, channel_axis=2))
