"""What each release stored still opens whole. Two releases called themselves 0.1.0."""

import csv
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.layers import Image

import napari_fuzzy_denoise as fd
from napari_fuzzy_denoise.batch.recipe import Recipe
from napari_fuzzy_denoise.batch.runner import run_files
from napari_fuzzy_denoise.engine.parameters import Parameter, Spec
from napari_fuzzy_denoise.filters import registry
from napari_fuzzy_denoise.plugin.state.layers import METADATA_KEY, history_of, role, source_of
from napari_fuzzy_denoise.plugin.state.sources.meaning import read_meaning
from napari_fuzzy_denoise.plugin.state.sources.references import find_clean, find_true_mask

FIRST, SECOND = (Path(__file__).parent / name for name in ("0.1.0", "0.1.0-14ea45b"))


@pytest.fixture(params=[FIRST, SECOND], ids=lambda path: path.name)
def finished_run(request, tmp_path):
    """The folders as they were: git keeps neither their place nor the files' times."""
    for name in ("raw", "done"):
        shutil.copytree(request.param / name, tmp_path / name)
    journal = tmp_path / "done/.fuzzy-denoise/journal.jsonl"
    entry = json.loads(journal.read_text())
    source = Path(entry["source"][0].format(folder=tmp_path.resolve()))
    entry["source"][0] = str(source)
    journal.write_text(json.dumps(entry))
    times = {tmp_path / "done" / name: time for name, (_, time) in entry["stamps"].items()}
    for path, time in {source: entry["source"][2], **times}.items():
        os.utime(path, ns=(time, time))
        if path.stat().st_mtime_ns != time:
            pytest.skip("this file system rounds times")
    return request.param


def run_again(release, **changes):
    recipe = Recipe.load(release / "recipe.toml")
    changed = replace(recipe, arguments=recipe.arguments | changes)
    (outcome,) = run_files(changed, ["raw"], "done", membership=True)
    return outcome


def test_a_recipe_keeps_its_arguments():
    recipe = Recipe.load(FIRST / "recipe.toml")
    assert recipe.filter == "denoise"
    assert {
        "sensitivity": 1,
        "strength": 0.5,
        "stack_axis": None,
        "nodata": 0,
    }.items() <= recipe.arguments.items()


@pytest.mark.parametrize(
    ("name", "function", "arguments"),
    [
        ("recipe", "denoise", {"stack_axis": "T", "gain": 2, "black_level": 100, "stripes": False}),
        ("speckle", "reduce_speckle", {"scale": "db", "float32": True, "stack_axis": None}),
        ("stripes", "remove_stripes", {"direction": 90}),
    ],
)
def test_recipes_keep_their_letters_words_and_maps(name, function, arguments):
    recipe = Recipe.load(SECOND / f"{name}.toml")
    assert recipe.filter == function
    assert arguments.items() <= recipe.arguments.items()
    if name == "recipe":
        assert np.argwhere(recipe.hot_pixels.marks).tolist() == [[3, 4]]


def test_a_finished_folder_counts_as_done_and_keeps_its_report(finished_run):
    assert run_again(finished_run).status == "skipped"
    before, after = (
        list(csv.DictReader((folder / "done/fuzzy-denoise.csv").read_text("utf-8-sig").splitlines()))
        for folder in (finished_run, Path())
    )
    assert len(after) == 1
    assert before[0].items() <= after[0].items()


def test_a_finished_folder_counts_as_done_after_a_filter_gains_a_keyword(finished_run, monkeypatch):
    info = registry.filters()["denoise"]
    parameters = {"gusto": Parameter("gusto", float, 2.0, False, (), Spec()), **info.parameters}
    later = replace(info, parameters=parameters, method=lambda gusto, **own: info.method(**own))
    monkeypatch.setitem(registry._REGISTERED, "denoise", later)
    assert run_again(finished_run).status == "skipped"
    assert "other settings" in run_again(finished_run, gusto=3.0).error
    assert "other settings" in run_again(finished_run, strength=1.0).error


@pytest.mark.parametrize("value", [float("nan"), -float("inf"), -9999, 2**64 - 1, -3.4e38])
def test_a_recipe_knows_its_own_text(value):
    recipe = Recipe("fuzzy_rank", {"nodata": value, "data_range": [1.0, 2.0]})
    assert recipe.is_described_by(str(recipe))
    assert not recipe.is_described_by(str(Recipe("fuzzy_rank", {"nodata": 1, "data_range": [1.0, 2.0]})))
    assert not any(map(recipe.is_described_by, ["", "fuzzy_rank", "fuzzy_rank(size=f())", "gone(size=3)"]))


def test_layer_metadata_still_means_the_same():
    stored, layers = json.loads((FIRST / "layers.json").read_text()), {}
    for name, metadata in stored["metadata"].items():
        layers[name] = Image(np.zeros((3, 24, 24), np.uint16), name=name, metadata=metadata, rgb=False)
        layers[name]._unique_id = stored["ids"][name]
    source, result, _, noisy, mask = layers.values()
    assert [role(layer) for layer in layers.values()] == [None, "result", "membership", "noisy", "membership"]
    assert read_meaning(result)[:3] == (0, False, 0)
    assert find_clean(layers.values(), noisy) is source
    assert find_true_mask(layers.values(), noisy) is mask
    for layer, package in ((result, fd), (noisy, fd.noise)):
        record = layer.metadata[METADATA_KEY]
        function = getattr(package, record["function"].rpartition(".")[2])
        assert function(source.data, **record["arguments"]).shape == source.data.shape


def repeated(record):
    """What a record says was done, done again to the file that it was done to."""
    return getattr(fd, record["function"])(tifffile.imread(SECOND / "raw/frame.tif"), **record["arguments"])


def test_the_record_beside_a_saved_result_can_be_repeated():
    record = json.loads((SECOND / "saved.tif.fuzzy-denoise.json").read_text("utf-8"))
    assert repeated(record)[1, 5, 7] < 300  # the file's one spike, of 4000


def test_a_result_layer_keeps_its_source_and_history():
    stored, layers = json.loads((SECOND / "layers.json").read_text()), []
    for name, metadata in stored["metadata"].items():
        layers.append(Image(np.zeros((3, 24, 24), np.uint16), name=name, metadata=metadata, rgb=False))
        layers[-1]._unique_id = stored["ids"][name]
    source, result, _ = layers
    assert [role(layer) for layer in layers] == [None, "result", "membership"]
    assert source_of(result, layers) is source
    (step,) = history_of(result)
    assert (step["function"], step["arguments"]["stack_axis"]) == ("denoise", 0)
    assert repeated(step)[1, 5, 7] < 300
