"""Small files that appear whole or not at all, and CSV that a spreadsheet shows as it is."""

import contextlib
import csv
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO


def temporary_name() -> str:
    """Unique, and with the ending by which unfinished files are known."""
    return f"{uuid.uuid4().hex[:12]}.partial"


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], encoding: str = "utf-8") -> Iterator[TextIO]:
    """A text file that takes the place of `path` once it is complete."""
    temporary = Path(path).with_name(f".{temporary_name()}")
    try:
        with temporary.open("w", encoding=encoding, errors="backslashreplace", newline="") as file:
            yield file
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_csv(path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front. Pass numbers as numbers."""
    with replacing(path, "utf-8-sig") as file:  # with the mark, Excel reads names that are not ASCII
        csv.writer(file).writerows(map(_as_text, row) for row in (header, *rows))


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r"))):
        return f"'{cell}"
    return cell
