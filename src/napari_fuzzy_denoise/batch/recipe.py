"""A filter and its arguments, as a small TOML file that people can read and edit."""

import ast
import codecs
import difflib
import numbers
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..engine.parameters import Parameter, Spec
from ..filters.registry import FilterInfo, filters
from .axes import checked_letter, find_channel_axis, find_stack_axis
from .defects import REPAIR_ONLY, DefectMap
from .formats.base import Description
from .table import replacing

VERSION = 1
AUTOMATIC = "auto"  # TOML has no None
IMAGE_KEYS = ("channel_axis", "nodata", "has_alpha", "data_range")

_HEADING = "# A napari-fuzzy-denoise recipe. Run it with: fuzzy-denoise apply RECIPE INPUT... --output DIR\n"
_LARGEST_FILE = 1 << 24  # room for the largest hot-pixel map
_CHANNEL_AXIS = Parameter("channel_axis", int, None, True, (), Spec())
_HAS_ALPHA = Parameter("has_alpha", bool, None, True, (), Spec())
_DATA_RANGE = Parameter("data_range", float, None, True, (), Spec(0, above=True))
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0\u2212", '"""\'\' -', "\u200b\ufeff\x1a")


@dataclass(frozen=True)
class Recipe:
    """Making one checks it, and raises a ValueError that names a wrong key or value.

    `arguments` then holds every keyword of the filter itself, with None for automatic, and those of
    `IMAGE_KEYS` that are not None. These override what a file says about itself. An axis may be a letter,
    such as "T" or "C", which is looked up in each file.

    `hot_pixels` is a plane that is not 0 at a camera's bad pixels. They are repaired before the filter runs;
    with the filter "repair_pixels", nothing else is done.
    """

    filter: str  # the function's name; hyphens may stand for its underscores
    arguments: Mapping[str, Any] = field(default_factory=dict)
    hot_pixels: Any = None  # kept as a `DefectMap`

    def __post_init__(self) -> None:
        object.__setattr__(self, "filter", str(self.filter).replace("-", "_"))
        _refuse_unknown([self.filter], _recipe_filters(), "a filter")
        _refuse_unknown(self.arguments, [*self.info.parameters, *IMAGE_KEYS], f"an argument of {self.filter}")
        given = dict(self.arguments)
        letters = {
            name: checked_letter(name, given.pop(name))
            for name in self.axis_keywords
            if isinstance(given.get(name), str)
        }
        stated = {name: _image_value(name, given[name]) for name in IMAGE_KEYS if given.get(name) is not None}
        own = self.info.checked(given)
        self.info.method(**own)  # checks the keywords against each other
        object.__setattr__(self, "arguments", own | stated | letters)
        if self.hot_pixels is None and self.info is REPAIR_ONLY:
            raise ValueError("repair_pixels needs a map: save its recipe from a widget's Hot pixels panel.")
        if not isinstance(self.hot_pixels, DefectMap | None):
            object.__setattr__(self, "hot_pixels", DefectMap.of(self.hot_pixels))

    @property
    def info(self) -> FilterInfo:
        return _recipe_filters()[self.filter]

    @property
    def axis_keywords(self) -> list[str]:
        """Those that may be a letter."""
        return ["channel_axis", *self._stack_keywords]

    @property
    def _stack_keywords(self) -> list[str]:
        return [name for name, own in self.info.parameters.items() if own.spec.axis]

    @property
    def gives_float32(self) -> bool:
        without_axes = {**self.arguments, **dict.fromkeys(self._stack_keywords)}
        return self.info.method(**self.info.checked(without_axes)).gives_float32

    def keywords_for(self, about: Description) -> dict[str, Any]:
        """The arguments for one image: letters are found among its axes, and it supplies the rest."""
        own = {"channel_axis": about.channel_axis, "has_alpha": about.has_alpha, "nodata": about.nodata}
        keywords: dict[str, Any] = own | dict(self.arguments)
        channel_axis = keywords["channel_axis"] = find_channel_axis(keywords["channel_axis"], about)
        for name in self._stack_keywords:
            counted = None if channel_axis is None else channel_axis % len(about.shape)
            keywords[name] = find_stack_axis(keywords[name], about, counted)
        return keywords

    def __str__(self) -> str:
        repair = {} if self.hot_pixels is None else {"hot_pixels": str(self.hot_pixels)}
        listed = (f"{name}={value!r}" for name, value in {**self.arguments, **repair}.items())
        return f"{self.filter}({', '.join(listed)})"

    def is_described_by(self, text: str) -> bool:
        """Whether `text` is this recipe as any release printed it. Keywords added since count as default."""
        try:
            call = ast.parse(text, mode="eval").body
            if not isinstance(call, ast.Call):
                return False
            arguments = {str(keyword.arg): _literal(keyword.value) for keyword in call.keywords}
            if arguments.pop("hot_pixels", "None") != str(self.hot_pixels):
                return False
            return str(Recipe(ast.unparse(call.func), arguments, self.hot_pixels)) == str(self)
        except (SyntaxError, ValueError):
            return False

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recipe":
        """Read a recipe, in whichever encoding and line endings an editor saved it."""
        path = Path(path)
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
        try:
            return cls._from_table(_parse(_decode(data)))
        except ValueError as error:
            cause = str(error).replace(", or None", f', or "{AUTOMATIC}"')
            raise ValueError(f"{path.name}: {cause.replace('True or False', 'true or false')}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the recipe, with defaults as comments. An older file is replaced whole or not at all."""
        text = _HEADING + tomli_w.dumps({"version": VERSION, "filter": self.filter, "arguments": {}})
        for name, value in self.arguments.items():
            is_default = name in self.info.parameters and value == self.info.parameters[name].default
            text += "# " * is_default + tomli_w.dumps({name: AUTOMATIC if value is None else value})
        with replacing(path) as file:
            file.write(text + ("" if self.hot_pixels is None else self.hot_pixels.toml))

    @classmethod
    def _from_table(cls, table: dict[str, Any]) -> "Recipe":
        version = table.get("version")
        if type(version) is int and version > VERSION:
            raise ValueError(
                f"version={version} needs a newer napari-fuzzy-denoise: this one reads {VERSION}."
            )
        _refuse_unknown(
            table, ["version", "filter", "arguments", "hot_pixels"], "a key above the line [arguments]"
        )
        for name, example in (("version", VERSION), ("filter", '"fuzzy_median"')):
            if name not in table:
                raise ValueError(f"{name} is missing: add a line such as {name} = {example} at the top.")
        if type(version) is not int or version < 1:
            raise ValueError(f"version={version!r} is not allowed: use {VERSION}.")
        arguments = table.get("arguments", {})
        if not isinstance(arguments, dict):
            raise ValueError(f"arguments={arguments!r} is not allowed: list them below a line [arguments].")
        defects = DefectMap.from_table(table["hot_pixels"]) if "hot_pixels" in table else None
        recipe = cls(table["filter"], hot_pixels=defects)
        # "auto" may also be one of a keyword's own choices.
        literal = {name for name, own in recipe.info.parameters.items() if not own.optional}
        values = {
            key: None if str(one).lower() == AUTOMATIC and key not in literal else one
            for key, one in arguments.items()
        }
        return cls(recipe.filter, values, defects)


def _recipe_filters() -> dict[str, FilterInfo]:
    return {**filters(), REPAIR_ONLY.name: REPAIR_ONLY}


def _literal(node: ast.expr) -> Any:
    text = ast.unparse(node)
    return float(text) if text in ("nan", "inf", "-inf") else ast.literal_eval(node)


def _refuse_unknown(names: Iterable[str], known: Iterable[str], what: str) -> None:
    known = list(known)
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name).lower(), known, 1, 0.7)
            advice = f"did you mean {close[0]}?" if close else f"use one of {', '.join(known)}."
            raise ValueError(f"{name!r} is not {what}: {advice}")


def _image_value(name: str, value: Any) -> Any:
    if name == "nodata":
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise ValueError(f"nodata={value!r} is not allowed: use a number, or None.")
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if name == "data_range" and isinstance(value, list | tuple | np.ndarray) and len(value):
        return [_DATA_RANGE.checked(np.nan if one is None else one) for one in value]
    parameters = {one.name: one for one in (_CHANNEL_AXIS, _HAS_ALPHA, _DATA_RANGE)}
    return parameters[name].checked(value)


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:  # keys and values are ASCII, so a wrong code page harms comments only
        text = data.decode("cp1252", "replace")
    if len(data) > _LARGEST_FILE or "\0" in text:
        raise ValueError("this is not a recipe, which is a short text file.")
    return re.sub(r"\r+\n?", "\n", text.translate(_TYPOGRAPHY))


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text + "\n")
    except tomllib.TOMLDecodeError as error:
        if (place := re.search(r" \(at line (\d+)", str(error))) is None:
            raise ValueError(f"this is not valid TOML: {error}.") from None
        line = (text + "\n").split("\n")[int(place[1]) - 1].strip()[:80]
        raise ValueError(
            f"line {place[1]}, {line!r}, is not valid TOML ({str(error)[: place.start()].lower()}): "
            "write each key once, with words in quotes, a decimal point, and true or false in lowercase."
        ) from None
