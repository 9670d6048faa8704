"""Results as float32, in every format."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr

import napari_fuzzy_denoise as fd

COUNTS = np.random.default_rng(0).poisson(3, (3, 64, 80)).astype(np.uint16)


@pytest.fixture
def smooth(command):
    return lambda name: command("run", "reduce-grain", name, "--output", "out", "--float32", "--membership")


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(
    "kind", [{"imagej": True}, {"ome": True}, {"compression": "zlib", "predictor": True}]
)
def test_tiff(smooth, kind):
    tifffile.imwrite("a.tif", COUNTS, photometric="minisblack", metadata={"axes": "TYX"}, **kind)
    smooth("a.tif")
    with tifffile.TiffFile("out/a.tif") as file:
        assert (file.series[0].axes, file.series[0].dtype) == ("TYX", np.float32)
        assert "uint16" not in file.pages.first.description
        np.testing.assert_array_equal(file.asarray(), fd.reduce_grain(COUNTS, float32=True))


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("version", [2, 3])
def test_zarr(smooth, version):
    zarr.create_array("a.zarr", data=COUNTS, chunks=(1, 32, 32), zarr_format=version)
    smooth("a.zarr")
    np.testing.assert_array_equal(
        zarr.open_array("out/a.zarr")[:], fd.reduce_grain(COUNTS, float32=True), strict=True
    )


def test_png_becomes_tiff_and_keeps_its_world_file(smooth):
    picture = np.dstack([*COUNTS, np.full((64, 80), 255)]).astype(np.uint8)
    Path("a.png").write_bytes(imagecodecs.png_encode(picture))
    Path("a.pgw").write_text("1\n0\n0\n-1\n0\n0\n")
    smooth("a.png")
    expected = fd.reduce_grain(picture, channel_axis=-1, has_alpha=True, float32=True)
    np.testing.assert_array_equal(tifffile.imread("out/a.tif"), expected, strict=True)
    assert Path("out/a.tfw").read_text() == Path("a.pgw").read_text()
    assert "already done" in smooth("a.png")
