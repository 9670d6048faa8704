"""Draw the pictures of docs/choosing.md from scikit-image's images: python scripts/gallery.py [FOLDER]"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage import color, data

from napari_fuzzy_denoise import metrics, noise
from napari_fuzzy_denoise.baselines.catalogue import filters_and_baselines

SIDE, ZOOM, GAP, CAPTION = 80, 2, 4, 32
FILTERS = filters_and_baselines()


def stars():
    """A 12-bit field of small real objects, which a filter must not take for spots."""
    return np.rint(100 + 3000 * color.rgb2gray(data.hubble_deep_field()[:512, :512])).astype(np.uint16)


def cell():
    return 100 + 8 * data.cell().astype(np.uint16)


def backscatter():
    return 10 + data.camera().astype(np.float32)


def mixed(image, **options):
    return noise.random_valued(noise.gaussian(image, 15, **options), 0.1, **options)


# The clean image, the corner of the part that is shown, the noise, and the filters.
PICTURES = {
    "spots": (
        stars,
        (190, 230),
        partial(noise.detector_spots, amount=0.01),
        ("remove_outliers", "fuzzy_rank", "remove_spikes"),
    ),
    "salt-and-pepper": (
        data.camera,
        (120, 230),
        partial(noise.salt_and_pepper, amount=0.1),
        ("median", "fuzzy_rank", "remove_spikes"),
    ),
    "random-valued": (
        data.camera,
        (120, 230),
        partial(noise.random_valued, amount=0.3),
        ("fuzzy_median", "fuzzy_gradient", "remove_spikes"),
    ),
    "color": (
        data.astronaut,
        (80, 185),
        partial(noise.random_valued, amount=0.1),
        ("vector_median", "fuzzy_color", "remove_spikes"),
    ),
    "gaussian": (
        data.camera,
        (120, 230),
        partial(noise.gaussian, sigma=15),
        ("wiener", "fuzzy_smooth", "reduce_grain"),
    ),
    "shot": (
        cell,
        (320, 360),
        partial(noise.camera, gain=40, offset=100),
        ("wiener", "fuzzy_smooth", "reduce_grain"),
    ),
    "stripes": (
        data.camera,
        (120, 230),
        partial(noise.stripes, sigma=8, gain_sigma=0.05, dead_lines=0.01),
        ("median", "reduce_grain", "remove_stripes"),
    ),
    "speckle": (backscatter, (120, 230), noise.speckle, ("median", "lee", "reduce_speckle")),
    "mixed": (data.camera, (120, 230), mixed, ("median", "fuzzy_gradient", "denoise")),
}


def draw(load, corner, damage, names):
    clean = load()
    axis = {"channel_axis": -1 if clean.ndim == 3 else None}
    noisy = damage(clean, rng=np.random.default_rng(0), **axis)
    results = {FILTERS[name].label: FILTERS[name].function(noisy, **axis) for name in names}
    return side_by_side(clean, noisy, results, corner)


def draw_movie():
    """The middle frame of a drifting scene, filtered alone and with the others."""
    clean = np.stack([data.camera()[64:256, 170 + step // 4 :][:, :192] for step in range(24)])
    noisy, reduce = noise.gaussian(clean, 30, rng=0), FILTERS["reduce_grain"].function
    results = {"Reduce grain": reduce(noisy[12]), "With stack_axis": reduce(noisy, stack_axis=0)[12]}
    return side_by_side(clean[12], noisy[12], results, (56, 57))


def side_by_side(clean, noisy, results, corner):
    panels, part = {"Clean": clean, "Noisy": noisy, **results}, tuple(slice(at, at + SIDE) for at in corner)
    black, white = (0, 255) if clean.dtype == np.uint8 else (clean[part].min(), clean[part].max())
    width, font = SIDE * ZOOM, ImageFont.load_default(12)
    size = (len(panels) * (width + GAP) - GAP, width + CAPTION)
    sheet = Image.new("RGB" if clean.ndim == 3 else "L", size, "white")
    for place, (label, image) in enumerate(panels.items()):
        shown = np.interp(image[part], (black, white), (0, 255)).round().astype(np.uint8)
        left = place * (width + GAP)
        sheet.paste(Image.fromarray(shown.repeat(ZOOM, 0).repeat(ZOOM, 1)), (left, 0))
        caption = label if image is clean else f"{label}\n{metrics.psnr(clean, image):.1f} dB"
        ImageDraw.Draw(sheet).text((left + 2, width + 1), caption, "black", font, spacing=2)
    return sheet


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "images"
    folder.mkdir(parents=True, exist_ok=True)
    for name, recipe in PICTURES.items():
        draw(*recipe).save(folder / f"choosing-{name}.png", optimize=True)
    draw_movie().save(folder / "choosing-movie.png", optimize=True)
