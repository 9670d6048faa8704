"""PNG keeps its bit depth, and JPEG becomes PNG."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

import napari_fuzzy_denoise as fd
from napari_fuzzy_denoise.batch.formats import describe


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)])
def test_png(rank, noisy, dtype, samples):
    image = noisy((40, 50, *samples), dtype)
    Path("a.PNG").write_bytes(imagecodecs.png_encode(image))
    rank("a.PNG", "--membership")
    keywords = {"channel_axis": 2, "has_alpha": samples != (3,)} if samples else {}
    result, membership = fd.fuzzy_rank(image, return_membership=True, **keywords)
    np.testing.assert_array_equal(imagecodecs.png_decode(Path("out/a.PNG").read_bytes()), result, strict=True)
    np.testing.assert_array_equal(tifffile.imread("out/a_membership.tif"), membership)


def test_png_keeps_resolution_and_text(rank, noisy):
    notes = PngImagePlugin.PngInfo()
    notes.add_itxt("Stain", "α-tubulin")
    Image.fromarray(noisy((40, 50), "u1")).save("a.png", dpi=(254, 254), pnginfo=notes)
    rank("a.png")
    with Image.open("out/a.png") as after:
        assert (after.info["dpi"], after.text) == ((254, 254), {"Stain": "α-tubulin"})


@pytest.mark.parametrize(
    ("mode", "options", "shown"),
    [("P", {}, "RGB"), ("P", {"transparency": 0}, "RGBA"), ("L", {"transparency": 60}, "LA"), ("1", {}, "L")],
)
def test_palettes_and_transparent_colours_are_spelled_out(rank, noisy, mode, options, shown):
    Image.fromarray(noisy((40, 50, 3), "u1")).convert(mode).save("a.png", **options)
    rank("a.png")
    about = describe("a.png")
    with Image.open("a.png") as before, Image.open("out/a.png") as after:
        keywords = {"channel_axis": about.channel_axis, "has_alpha": about.has_alpha}
        np.testing.assert_array_equal(after, fd.fuzzy_rank(np.asarray(before.convert(shown)), **keywords))


def test_an_animation_is_refused(rank, noisy):
    first, second = (Image.fromarray(noisy((40, 50), "u1", seed)) for seed in (0, 1))
    first.save("a.png", save_all=True, append_images=[second])
    assert "animated" in rank("a.png", code=1)


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg_becomes_png(rank, noisy, mode):
    exif = Image.Exif()
    exif[274] = 6  # orientation
    Image.fromarray(noisy((40, 50, 3), "u1")).convert(mode).save("a.b.JPG", exif=exif)
    Path("a.b.jgw").write_text("1\n0\n0\n-1\n0\n0\n")
    rank("a.b.JPG")
    with Image.open("a.b.JPG") as before, Image.open("out/a.b.png") as after:
        source = np.asarray(before.convert("L" if mode == "L" else "RGB"))
        np.testing.assert_array_equal(after, fd.fuzzy_rank(source, channel_axis=None if mode == "L" else 2))
        assert after.getexif()[274] == 6
    assert Path("out/a.b.pgw").exists()
