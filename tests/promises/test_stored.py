"""What version 0.1.0 stored still opens whole."""

import csv
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from napari.layers import Image

import napari_fuzzy_denoise as fd
from napari_fuzzy_denoise.batch.recipe import Recipe
from napari_fuzzy_denoise.batch.runner import run_files
from napari_fuzzy_denoise.engine.parameters import Parameter, Spec
from napari_fuzzy_denoise.filters import registry
from napari_fuzzy_denoise.plugin.state.layers import METADATA_KEY, role
from napari_fuzzy_denoise.plugin.state.sources.meaning import read_meaning
from napari_fuzzy_denoise.plugin.state.sources.references import find_clean, find_true_mask

STORED = Path(__file__).parent / "0.1.0"


@pytest.fixture
def finished_run(tmp_path):
    """The folders as they were: git keeps neither their place nor the files' times."""
    for name in ("raw", "done"):
        shutil.copytree(STORED / name, tmp_path / name)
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


def run_again(**changes):
    recipe = Recipe.load(STORED / "recipe.toml")
    (outcome,) = run_files(
        Recipe(recipe.filter, recipe.arguments | changes), ["raw"], "done", membership=True
    )
    return outcome


def test_a_recipe_keeps_its_arguments():
    recipe = Recipe.load(STORED / "recipe.toml")
    assert recipe.filter == "denoise"
    assert {
        "sensitivity": 1,
        "strength": 0.5,
        "stack_axis": None,
        "nodata": 0,
    }.items() <= recipe.arguments.items()


@pytest.mark.usefixtures("finished_run")
def test_a_finished_folder_counts_as_done_and_keeps_its_report():
    assert run_again().status == "skipped"
    before, after = (
        list(csv.DictReader((folder / "done/fuzzy-denoise.csv").read_text("utf-8-sig").splitlines()))
        for folder in (STORED, Path())
    )
    assert len(after) == 1
    assert before[0].items() <= after[0].items()


@pytest.mark.usefixtures("finished_run")
def test_a_finished_folder_counts_as_done_after_a_filter_gains_a_keyword(monkeypatch):
    info = registry.filters()["denoise"]
    parameters = {"gusto": Parameter("gusto", float, 2.0, False, (), Spec()), **info.parameters}
    later = replace(info, parameters=parameters, method=lambda gusto, **own: info.method(**own))
    monkeypatch.setitem(registry._REGISTERED, "denoise", later)
    assert run_again().status == "skipped"
    assert "other settings" in run_again(gusto=3.0).error
    assert "other settings" in run_again(strength=1.0).error


@pytest.mark.parametrize("value", [float("nan"), -float("inf"), -9999, 2**64 - 1, -3.4e38])
def test_a_recipe_knows_its_own_text(value):
    recipe = Recipe("fuzzy_rank", {"nodata": value, "data_range": [1.0, 2.0]})
    assert recipe.is_described_by(str(recipe))
    assert not recipe.is_described_by(str(Recipe("fuzzy_rank", {"nodata": 1, "data_range": [1.0, 2.0]})))
    assert not any(map(recipe.is_described_by, ["", "fuzzy_rank", "fuzzy_rank(size=f())", "gone(size=3)"]))


def test_layer_metadata_still_means_the_same():
    stored, layers = json.loads((STORED / "layers.json").read_text()), {}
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
