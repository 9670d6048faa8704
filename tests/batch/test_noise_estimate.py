"""One saved noise estimate, in recipes and on the command line."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from grain_scenes import camera, cells

import napari_fuzzy_denoise as fd
from napari_fuzzy_denoise.batch.recipe import Recipe

CONTROL, TREATED = (camera(5 + top * cells(128)).astype(np.uint16) for top in (200, 60))
NOISE = fd.estimate_noise(CONTROL)


@pytest.fixture(autouse=True)
def files():
    tifffile.imwrite("control.tif", CONTROL)
    tifffile.imwrite("treated.tif", TREATED)


def test_estimate_saves_what_run_then_uses(command, report, either_way):
    assert "shot noise" in command("estimate", "control.tif", "--output", "camera.toml")
    assert fd.NoiseEstimate.load("camera.toml") == NOISE
    command("run", "denoise", "treated.tif", "--output", "out", "--noise", "camera.toml")
    result = tifffile.imread("out/treated.tif")
    np.testing.assert_array_equal(result, fd.denoise(TREATED, noise=NOISE))
    assert not np.array_equal(result, fd.denoise(TREATED))
    assert report()[0]["notes"] == ""


def test_estimate_reads_along_a_named_axis(command):
    movie = camera(np.stack([5 + 100 * cells(96)] * 6)).astype(np.uint16)
    tifffile.imwrite("movie.tif", movie, imagej=True, metadata={"axes": "TYX"})
    command("estimate", "movie.tif", "--stack-axis", "T", "-o", "camera.toml")
    assert fd.NoiseEstimate.load("camera.toml") == fd.estimate_noise(movie, stack_axis=0)


def test_estimate_replaces_nothing_unasked_and_never_an_image(command):
    Path("camera.toml").write_text("mine")
    assert "--overwrite" in command("estimate", "control.tif", "-o", "camera.toml", code=2)
    assert ".toml" in command("estimate", "control.tif", "-o", "treated.tif", "--overwrite", code=2)
    assert "missing.tif" in command("estimate", "missing.tif", code=2)
    assert Path("camera.toml").read_text() == "mine"
    np.testing.assert_array_equal(tifffile.imread("treated.tif"), TREATED)


def test_an_estimate_that_does_not_fit_is_noted_beside_the_file(command, report):
    fd.estimate_noise(CONTROL * 10).save("other.toml")
    shown = command("run", "reduce-grain", "treated.tif", "-o", "out", "--noise", "other.toml")
    assert "treated.tif: The noise estimate does not fit" in shown
    assert "does not fit" in report()[0]["notes"]


def test_a_recipe_names_a_file_beside_it_and_saves_the_estimate_whole():
    Path("kit").mkdir()
    NOISE.save("kit/camera.toml")
    Path("kit/a.toml").write_text('version = 1\nfilter = "denoise"\n[arguments]\nnoise = "camera.toml"\n')
    recipe = Recipe.load("kit/a.toml")
    assert recipe.arguments["noise"] == NOISE
    Recipe("denoise", {"noise": NOISE, "strength": 0.5}, np.eye(4, dtype=bool)).save("b.toml")
    assert Recipe.load("b.toml").arguments == {**recipe.arguments, "strength": 0.5}


def test_a_result_is_done_only_with_the_same_estimate(command):
    NOISE.save("camera.toml")
    fd.estimate_noise(TREATED).save("other.toml")
    Recipe("denoise").save("recipe.toml")
    apply = ["apply", "recipe.toml", "treated.tif", "-o", "out"]
    command(*apply, "--noise", "camera.toml")
    command(*apply, "--noise", "camera.toml")
    command(*apply, "--noise", "other.toml", code=1)
    command(*apply, code=1)


def test_a_damaged_estimate_or_a_filter_without_one_is_refused(command):
    NOISE.save("camera.toml")
    Recipe("fuzzy_rank").save("rank.toml")
    assert "'noise' is not" in command(
        "apply", "rank.toml", "treated.tif", "-o", "out", "--noise", "camera.toml", code=2
    )
    Path("camera.toml").write_text(Path("camera.toml").read_text()[:-60])
    assert "camera.toml: " in command(
        "run", "denoise", "treated.tif", "-o", "out", "--noise", "camera.toml", code=2
    )
