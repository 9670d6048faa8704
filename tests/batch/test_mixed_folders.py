"""One recipe on unlike files: axes by letter, a camera's map, and what the report says of each."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from filaments import filaments, with_shot_noise

import napari_fuzzy_denoise as fd
from napari_fuzzy_denoise.batch.recipe import Recipe
from napari_fuzzy_denoise.batch.runner import run_files


def write(name, image, axes):
    Path("in").mkdir(exist_ok=True)
    layout = {"planarconfig": "contig"} if axes.endswith("S") else {}
    tifffile.imwrite(f"in/{name}.tif", image, photometric="minisblack", metadata={"axes": axes}, **layout)


def test_the_letter_c_finds_the_bands_of_every_layout(noisy):
    cube = noisy((3, 40, 50))
    files = {
        "QYX": (cube, 0),
        "YXS": (np.moveaxis(cube, 0, -1), 2),
        "YX": (cube[0], None),
        "TYX": (cube, None),
    }
    for axes, (image, _) in files.items():
        write(axes, image, axes)
    Recipe("remove_spikes", {"channel_axis": "c"}).save("recipe.toml")
    run_files(Recipe.load("recipe.toml"), ["in"], "out")
    for axes, (image, axis) in files.items():
        np.testing.assert_array_equal(
            tifffile.imread(f"out/{axes}.tif"), fd.remove_spikes(image, channel_axis=axis)
        )


def test_a_stack_axis_by_letter(command, report, noisy):
    stack = noisy((3, 2, 40, 50))
    stack[..., 9, 9] = 1100
    files = {"ZTYX": (stack, 1), "TZYX": (stack, 0), "QYX": (stack[:, 0], 0), "YX": (stack[0, 0], None)}
    for axes, (image, _) in {**files, "ZYX": (stack[0], None)}.items():
        write(axes, image, axes)
    shown = command("run", "remove-spikes", "in", "-o", "out", "--stack-axis", "T", code=1)
    assert "its axes are ZYX, so stack_axis='T' does not fit" in shown
    for axes, (image, axis) in files.items():
        np.testing.assert_array_equal(
            tifffile.imread(f"out/{axes}.tif"), fd.remove_spikes(image, stack_axis=axis)
        )
    assert "'Y' is not allowed" in command("run", "denoise", "in", "-o", "out", "--channel-axis", "Y", code=2)


@pytest.fixture
def defects():
    marks = np.zeros((150, 140), bool)
    marks[0, 0] = marks[60:68, 60:70] = marks[149, 100] = True
    return marks


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("name", ["repair_pixels", "fuzzy_rank"])
def test_a_cameras_map_is_applied_before_the_filter(name, noisy, defects):
    image = np.where(defects, 4095, noisy((2, 150, 140))).astype(np.uint16)
    write("a", image, "TYX")
    write("b", image[:, :99], "TYX")
    Recipe(name, hot_pixels=defects).save("recipe.toml")
    done, failed = run_files(Recipe.load("recipe.toml"), ["in"], "out", membership=True)
    expected = fd.repair_pixels(image, defects)
    expected = fd.fuzzy_rank(expected) if name == "fuzzy_rank" else expected
    np.testing.assert_array_equal(tifffile.imread("out/a.tif"), expected)
    assert tifffile.imread("out/a_membership.tif")[expected != image].all()
    assert done.changed == np.count_nonzero(expected != image)
    assert failed.error == "its planes are 99 x 140, but the hot-pixel map is 150 x 140"
    assert run_files(Recipe(name, hot_pixels=defects), ["in/a.tif"], "out")[0].status == "skipped"
    assert "other settings" in run_files(Recipe(name, hot_pixels=defects[::-1]), ["in/a.tif"], "out")[0].error


def test_a_map_on_the_command_line(rank, noisy, defects):
    image = noisy((150, 140))
    write("a", image, "YX")
    tifffile.imwrite("map.tif", defects.astype(np.uint8))
    rank("in", "--hot-pixels", "map.tif")
    np.testing.assert_array_equal(
        tifffile.imread("out/a.tif"), fd.fuzzy_rank(fd.repair_pixels(image, defects))
    )
    assert "no hot-pixel map" in rank("in", "--hot-pixels", "in/a.tif", code=2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0,0]", "[0,140]", r"\[0, 140\] is not allowed"),
        ("shape", "size", "shape and pixels"),
        ("150", "1.5", "shape="),
    ],
)
def test_a_damaged_map_is_named(defects, old, new, message):
    path = Path("recipe.toml")
    Recipe("repair_pixels", hot_pixels=defects).save(path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        Recipe.load(path)


@pytest.mark.usefixtures("either_way")
def test_the_report_checks_each_result_and_leaves_no_data_out(command, report):
    image = with_shot_noise(filaments())
    image[:48] = 0
    write("a", image, "YX")
    for strength, verdict in ((1, "ok"), (3, "structure removed")):
        shown = command(
            "run", "reduce-grain", "in", "-o", "out", "--nodata", 0, "--strength", strength, "--overwrite"
        )
        (row,) = report()
        assert row["self_check"] == verdict
    assert "Self-check: structure removed in 1 file." in shown
    assert int(row["valid_pixels"]) == np.count_nonzero(image)
    assert float(row["percent_changed"]) == pytest.approx(
        100 * int(row["pixels_changed"]) / np.count_nonzero(image)
    )
