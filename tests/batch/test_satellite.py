"""Stripes and speckle from the command line and through recipes."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from skimage import data

import napari_fuzzy_denoise as fd
from napari_fuzzy_denoise.batch.recipe import Recipe


def scene():
    return 20 + data.camera()[100:260, 180:340].astype(np.float32)


def striped(slope=0.0):
    """With lines that move `slope` columns to the left in each row."""
    rng, (y, x) = np.random.default_rng(0), np.indices((160, 160))
    offsets = rng.normal(0, 10, 320)[np.rint(x + slope * y).astype(int)]
    return (rng.normal(scene(), 1) + offsets).astype(np.float32)


def by_option_and_by_recipe(command, name, keyword, value):
    """The results for a.tif."""
    command("run", name, "a.tif", "--output", "out", f"--{keyword}", value)
    Path("recipe.toml").write_text(f"version = 1\nfilter = '{name}'\n[arguments]\n{keyword} = {value!r}\n")
    Recipe.load("recipe.toml").save("saved.toml")
    command("apply", "saved.toml", "a.tif", "--output", "applied")
    return [tifffile.imread(f"{folder}/a.tif") for folder in ("out", "applied")]


@pytest.mark.parametrize(("direction", "slope"), [("vertical", 0), ("auto", 0), (70, 0.364), (-110.0, 0.364)])
def test_a_direction_is_a_word_or_an_angle(command, either_way, direction, slope):
    tifffile.imwrite("a.tif", image := striped(slope))
    expected = fd.remove_stripes(image, direction=direction)
    assert fd.metrics.mse(scene(), expected) < fd.metrics.mse(scene(), image)
    for result in by_option_and_by_recipe(command, "remove-stripes", "direction", direction):
        np.testing.assert_array_equal(result, expected)


def test_an_unknown_direction_is_refused_with_the_known_ones(command):
    shown = command("run", "remove-stripes", "a.tif", "-o", "out", "--direction", "up", code=2)
    assert "'vertical', 'horizontal'" in shown


@pytest.mark.parametrize("scale", ["auto", "amplitude"])
def test_speckle_on_a_scale(command, either_way, scale):
    tifffile.imwrite("a.tif", image := fd.noise.speckle(scene(), scale="amplitude", rng=0))
    expected = fd.reduce_speckle(image, scale=scale)
    assert fd.metrics.mse(scene(), expected) < fd.metrics.mse(scene(), image) / 2
    for result in by_option_and_by_recipe(command, "reduce-speckle", "scale", scale):
        np.testing.assert_array_equal(result, expected)


@pytest.mark.parametrize("name", ["remove-stripes", "denoise"])
def test_removed_stripes_are_not_reported_as_lost_structure(command, report, either_way, name):
    tifffile.imwrite("a.tif", striped())
    command("run", name, "a.tif", "--output", "out")
    assert report()[0]["self_check"] == "ok"


def test_structure_that_is_lost_without_stripes_is_still_reported(command, report, either_way):
    tifffile.imwrite("a.tif", fd.noise.gaussian(scene(), 5, rng=0))
    command("run", "denoise", "a.tif", "--output", "out", "--strength", 5)
    assert report()[0]["self_check"] == "structure removed"
