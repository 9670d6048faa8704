"""Programs written against any release keep working. Each release has a folder beside this file."""

import json
import pkgutil
from pathlib import Path

import interface
import pytest

RELEASES = sorted(Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text("utf-8"))


def test_there_is_a_release_to_compare_with():
    assert RELEASES


def test_functions_keep_their_arguments_and_defaults(released):
    today = interface.signatures()
    for name, before in released["signatures"].items():
        positional = [one for one in before if one[1] != "KEYWORD_ONLY"]
        assert today[name][: len(positional)] == positional, name
        assert [one for one in before if one not in today[name]] == [], name
        added = [one for one in today[name] if one not in before]
        assert [one for one in added if one[2] == "required"] == [], name


def test_widgets_samples_and_commands_keep_their_names_and_places(released):
    assert released["contributions"].items() <= interface.contributions().items()
    for path in released["contributions"].values():
        assert callable(pkgutil.resolve_name(path))


def test_flags_keep_their_defaults(released):
    today = interface.flags()
    assert released["flags"].items() <= today.items()
    commands = {flag.rpartition(" ")[0] for flag in released["flags"]}
    required = {flag for flag in today if today[flag] == "required" and flag.rpartition(" ")[0] in commands}
    assert required <= released["flags"].keys()
