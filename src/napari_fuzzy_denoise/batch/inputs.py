"""From files, folders and patterns to a list of images and the names of their results."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .formats import is_image, is_zarr, membership_name, result_name

_WILDCARD = re.compile(r"[*?[]")


@dataclass(frozen=True)
class Input:
    path: Path
    subfolder: Path = Path()  # where its results go, below the output folder
    problem: str = ""  # why an argument gave no image
    float32: bool = False  # the result is, which not every format holds

    @property
    def outputs(self) -> list[Path]:
        """The result and the membership, relative to the output folder."""
        path = Path(os.path.abspath(self.path))  # noqa: PTH100 (gives "." a name, and keeps a link's own)
        return [self.subfolder / result_name(path, self.float32), self.subfolder / membership_name(path)]


def find_inputs(
    arguments: Iterable[str | os.PathLike[str]], output: Path, *, subfolders: bool
) -> list[Input]:
    """Each image once, in the order given. Searching skips hidden files, and `output` if it lies below."""
    found: dict[str, Input] = {}
    for argument in arguments:
        path = Path(os.path.expanduser(argument))  # noqa: PTH111 (Path.expanduser raises for "~$name.tif")
        try:
            inputs = list(_expand(path, output.resolve(), subfolders))
        except OSError as error:
            inputs = [Input(path, problem=f"{error.strerror}: {error.filename}")]
        for one in inputs or [Input(path, problem=_why_nothing(path, subfolders))]:
            found.setdefault(os.path.normcase(Path(os.path.realpath(one.path.parent), one.path.name)), one)
    return list(found.values())


def _why_nothing(path: Path, subfolders: bool) -> str:
    if path.is_dir():
        return f"no TIFF, PNG, JPEG or zarr image in this folder{' or below it' if subfolders else ''}"
    return "no image matches this pattern" if _WILDCARD.search(str(path)) else "no such file or folder"


def _expand(path: Path, output: Path, subfolders: bool) -> Iterator[Input]:
    if path.is_dir() and not is_zarr(path):
        yield from _search(path, Path(), output, subfolders, set())
    elif os.path.lexists(path):  # before patterns, since a name may hold brackets
        yield Input(path)
    elif _WILDCARD.search(str(path)):
        root = next(folder for folder in path.parents if folder.is_dir())
        matches = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207 (skips hidden)
        for match in sorted(map(Path, matches), key=_natural):
            between = [root / folder for folder in match.parents[:-1]]
            if any(is_zarr(folder) or folder.resolve() == output for folder in between):
                continue
            if is_image(root / match):
                yield Input(root / match, match.parent)
            elif (root / match).is_dir() and (root / match).resolve() != output:
                yield from _search(root / match, match, output, subfolders, set())


def _search(folder: Path, subfolder: Path, output: Path, descend: bool, seen: set[Path]) -> Iterator[Input]:
    seen.add(folder.resolve())
    for entry in sorted(folder.iterdir(), key=_natural):
        if entry.name.startswith("."):
            continue
        if is_image(entry):
            yield Input(entry, subfolder)
        elif descend and entry.is_dir() and entry.resolve() not in {output, *seen}:
            yield from _search(entry, subfolder / entry.name, output, descend, seen)


def _natural(path: Path) -> list[str | int]:
    """Sorts frame2 before frame10."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", str(path)))]
