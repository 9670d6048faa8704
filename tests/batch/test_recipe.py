"""Recipes survive editing by hand, and name what is wrong."""

from pathlib import Path

import numpy as np
import pytest

from napari_fuzzy_denoise.batch.recipe import Recipe
from napari_fuzzy_denoise.filters.registry import filters

TEXT = """# 5 µm
version = 1
filter = "fuzzy_median"

[arguments]
low = 12.5
high = "auto"
recursive = true
"""


@pytest.mark.parametrize("name", filters())
def test_round_trip(name):
    stated = {"channel_axis": np.int64(-1), "nodata": 2**63 - 1, "data_range": np.array([0.1, 4095])}
    recipe = Recipe(name, stated)
    recipe.save("recipe.toml")
    assert Recipe.load("recipe.toml") == recipe
    assert recipe.arguments["nodata"] == 2**63 - 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_as_editors_save_it(encoding, newline):
    text = TEXT.replace('"auto"', "\u201cauto\u201d").replace("low =", "\tlow\u00a0=").rstrip()
    Path("recipe.toml").write_text(text, encoding, newline=newline)
    assert Recipe.load("recipe.toml") == Recipe("fuzzy-median", {"low": 12.5, "recursive": True})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("low", "Lwo", "'Lwo' is not an argument of fuzzy_median"),
        ("recursive", "recursiv", "did you mean recursive"),
        ("12.5", "12,5", "line 6, 'low = 12,5'"),
        ("12.5", "-1", 'low=-1 is not allowed: .* or "auto"'),
        ("12.5", '"12"', "low='12' is not allowed"),
        ("true", "True", "line 8, 'recursive = True'"),
        ("true", '"auto"', "recursive='auto' is not allowed: use true or false"),
        ("high", "low", "line 7"),
        ("low = 12.5", "data_range = [1, 0]", "data_range=0 is not allowed"),
        ("low = 12.5", 'nodata = "zero"', "nodata='zero' is not allowed"),
        ("version = 1", "version = 2\nsteps = 3", "version=2 needs a newer"),
        ("version = 1", "", "version is missing"),
        ("version = 1", "version = true", "version=True is not allowed"),
        ("fuzzy_median", "fuzzy_meidan", "did you mean fuzzy_median"),
        ("[arguments]", "", r"'low' is not a key above the line \[arguments\]"),
        ("#", "II*\0", "not a recipe"),
    ],
)
def test_mistakes_are_named(old, new, message):
    Path("recipe.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=f"^recipe.toml: .*{message}"):
        Recipe.load("recipe.toml")


def test_a_failed_save_leaves_nothing_behind():
    Path("taken").mkdir()
    with pytest.raises(OSError, match="taken"):
        Recipe("fuzzy_rank").save("taken")
    assert [path.name for path in Path().iterdir()] == ["taken"]
