"""Running a recipe on many files. One file's failure never stops the others."""

import contextlib
import filecmp
import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..metrics.check import FAULTS
from .filtering import Staged, fits_one_task, stage
from .formats import is_zarr, open_file
from .formats.sidecars import sidecars_of, staged_sidecars
from .inputs import Input, find_inputs
from .output import Outcome, OutputFolder, remove, stamp
from .pool import Pool
from .recipe import Recipe

_MOST_NAMED = 20


@dataclass(frozen=True)
class Status:
    ended: int  # how many inputs have an outcome
    total: int
    name: str  # of the file in work, if there is just one
    share: float  # of that file


def run_files(
    recipe: Recipe,
    inputs: Iterable[str | os.PathLike[str]],
    output: str | os.PathLike[str],
    *,
    membership: bool = False,
    overwrite: bool = False,
    subfolders: bool = False,
    threads: int | None = None,
    client: Any = None,
    on_progress: Callable[[Status], object] = lambda status: None,
    on_outcome: Callable[[Outcome], object] = lambda outcome: None,
    on_unread: Callable[[list[Outcome]], object] = lambda outcomes: None,
) -> list[Outcome]:
    """Filter files, folders or patterns into the folder `output`, on a `distributed.Client` if one is given.

    Callbacks run in the calling thread, and an exception from one ends the run. Finished files then stay,
    and calling again does the rest. `on_unread` gets, first of all, what the folders and patterns hold
    besides images, if anything. That is in the report too, but not in the list that is returned.
    """
    output = Path(os.path.expanduser(output))  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    found = find_inputs(inputs, output, subfolders=subfolders)
    unread = [
        Outcome(str(one.path), "", "not read", "", error=one.problem) for one in found if one.passed_over
    ]
    float32 = recipe.gives_float32
    found = [replace(one, float32=float32) for one in found if not one.passed_over]
    for one in found:
        if not one.problem and one.path.resolve() in (output.resolve(), *output.resolve().parents):
            raise ValueError(
                f"The output folder {output} is, or lies inside, the input {one.path}: use another."
            )
    with OutputFolder(output) as folder:
        for outcome in unread:
            folder.fail(outcome)
        if unread:
            on_unread(unread)
        run = _Run(
            recipe, found, folder, membership, overwrite, Pool(client, threads), on_progress, on_outcome
        )
        try:
            run.all()
        except _Stopped as stopped:
            raise stopped.reason from None
    return run.outcomes


def summary(outcomes: list[Outcome]) -> str:
    words = {"done": "filtered", "skipped": "already done", "failed": "failed"}
    counts = {word: sum(one.status == status for one in outcomes) for status, word in words.items()}
    parts = ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)
    return f"{len(outcomes):,} file{'' if len(outcomes) == 1 else 's'}{': ' if parts else ''}{parts}."


def unread_summary(unread: list[Outcome], shorten: Callable[[str], str] = str) -> str:
    """Names what was passed over, or as much as a line can hold; empty if nothing was."""
    names = [shorten(one.input) + os.sep * os.path.isdir(one.input) for one in unread[:_MOST_NAMED]]  # noqa: PTH112
    rest = f" and {len(unread) - len(names):,} more, listed in the report" if len(unread) > len(names) else ""
    return f"Not read: {', '.join(names)}{rest}." if names else ""


def doubts_summary(outcomes: list[Outcome]) -> str:
    """What the self-check warns of; empty if nothing."""
    counts = Counter(one.self_check for one in outcomes if one.self_check in FAULTS)
    parts = ", ".join(
        f"{fault} in {count:,} file{'' if count == 1 else 's'}" for fault, count in counts.items()
    )
    return f"Self-check: {parts}." if parts else ""


class _Stopped(BaseException):
    """Carries a callback's exception past the handlers that blame errors on a file."""

    def __init__(self, reason: Exception) -> None:
        self.reason = reason


@dataclass(frozen=True)
class _FileTask:
    """One input and the outputs that it still lacks. Calling it filters the whole file, on a worker."""

    input: Input
    path: Path  # absolute
    source: list[str | int]  # as in `Outcome`, from before it was read
    missing: list[Path]
    recipe: Recipe
    parent: Path

    @property
    def membership(self) -> bool:
        return self.input.outputs[1] in self.missing

    def __call__(self) -> Staged:
        with open_file(self.path) as file:
            return stage(file, self.recipe, self.membership, self.parent, Pool(threads=1), lambda share: None)


class _Run:
    def __init__(
        self,
        recipe: Recipe,
        inputs: list[Input],
        folder: OutputFolder,
        membership: bool,
        overwrite: bool,
        pool: Pool,
        on_progress: Callable[[Status], object],
        on_outcome: Callable[[Outcome], object],
    ) -> None:
        self.recipe = recipe
        self.inputs = inputs
        self.folder = folder
        self.pool = pool
        self.membership, self.overwrite = membership, overwrite
        self.on_progress, self.on_outcome = on_progress, on_outcome
        self.outcomes: list[Outcome] = []
        self._owners: dict[str, Input] = {}  # by the name of an output
        # Inputs and the folders above them, by identity, which sees through links and letter case.
        paths = {path for one in inputs if not one.problem for path in _with_parents(one.path)}
        self._protected = set(map(_identity, paths)) - {None}

    def all(self) -> None:
        whole: list[_FileTask] = []
        for one in self.inputs:
            self._report(one.path.name)
            with self._blaming(one):
                if (task := self._task(one)) is not None and not self._run_here(task):
                    whole.append(task)
        with contextlib.closing(self.pool.run(whole, self._report)) as ended:
            for ran, future in ended:
                assert isinstance(ran, _FileTask)
                with self._blaming(ran.input):
                    self._publish(ran, future.result())
        self._report()

    def _run_here(self, task: _FileTask) -> bool:
        """Filter a file, unless a cluster's worker can take all of it."""
        with open_file(task.path) as file:
            parts = set(map(_identity, file.parts)) - {None}
            for name in task.missing:
                if _identity(self.folder.path / name) in parts:
                    raise ValueError(
                        f"its output {name} would overwrite a file that it reads: use another folder"
                    )
            if self.pool.client is not None and fits_one_task(file):
                return False
            report = partial(self._report, task.path.name)
            staged = stage(file, self.recipe, task.membership, task.parent, self.pool, report)
        self._publish(task, staged)
        return True

    def _task(self, one: Input) -> _FileTask | None:
        """What is left to do for an input. Raises if that would destroy something."""
        if one.problem:
            raise ValueError(one.problem)
        names, path = one.outputs[: 1 + self.membership], one.path.absolute()
        source: list[str | int] = [str(path.resolve()), *stamp(path)]
        missing, earlier = [], None
        for name in names:
            self._claim(name, one)
            if self.overwrite or not os.path.lexists(self.folder.path / name):
                missing.append(name)
                continue
            earlier = self.folder.maker_of(names[0], name)
            if earlier is None or not self.recipe.is_described_by(earlier.recipe) or earlier.source != source:
                cause = "" if earlier is None else " from other settings or another input"
                raise ValueError(f"{name} already exists{cause}: use --overwrite or another output folder")
        if earlier is not None and not missing:
            self._end(replace(earlier, status="skipped"))
            return None
        return _FileTask(one, path, source, missing, self.recipe, self.folder.private)

    def _claim(self, name: Path, one: Input) -> None:
        target = self.folder.path / name
        if _identity(target) in self._protected:
            raise ValueError(f"its output {name} would overwrite an input: use another output folder")
        if target.is_dir() and not (is_zarr(target) and one.path.is_dir()):
            raise ValueError(f"its output {name} would replace a folder")
        # Windows and macOS take names that differ in case or in how accents are stored for the same.
        owner = self._owners.setdefault(unicodedata.normalize("NFC", str(name)).casefold(), one)
        if owner is not one:
            raise ValueError(f"its output {name} is also that of {owner.path}: filter it into another folder")

    def _publish(self, task: _FileTask, staged: Staged) -> None:
        result, files = task.input.outputs[0], dict[Path, Path]()
        try:
            # The result comes last: where it is, the files that belong to it are too.
            for name, file in reversed(list(zip(task.input.outputs, staged.files, strict=False))):
                if name in task.missing:
                    files |= self._free_sidecars(task.path, file, name) | {name: file}
            figures = (staged.pixels, staged.changed, staged.seconds)
            outcome = Outcome(
                str(task.input.path),
                result.as_posix(),
                "done",
                str(self.recipe),
                *figures,
                source=task.source,
                valid=staged.valid,
                self_check=staged.verdict,
                notes="; ".join(staged.notes),
            )
            self.folder.publish(outcome, files, overwrite=self.overwrite)
        finally:
            remove(staged.folder)
        self._end(outcome)

    def _free_sidecars(self, source: Path, staged: Path, name: Path) -> dict[Path, Path]:
        """The sidecars of a staged file that may take their place. The input's own are never replaced."""
        free = {}
        for own, sidecar in staged_sidecars(staged, name.name).items():
            target = self.folder.path / name.with_name(own)
            if not target.exists() or (self.overwrite and not any(map(target.samefile, sidecars_of(source)))):
                free[name.with_name(own)] = sidecar
            elif not self.overwrite and not filecmp.cmp(target, sidecar, shallow=False):
                raise ValueError(
                    f"{name.with_name(own)} already exists: use --overwrite or another output folder"
                )
        return free

    @contextlib.contextmanager
    def _blaming(self, one: Input) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            outcome = Outcome(str(one.path), "", "failed", str(self.recipe), error=_cause(error))
            self.folder.fail(outcome)
            self._end(outcome)

    def _end(self, outcome: Outcome) -> None:
        self.outcomes.append(outcome)
        _notify(self.on_outcome, outcome)

    def _report(self, name: str = "", share: float = 0.0) -> None:
        _notify(self.on_progress, Status(len(self.outcomes), len(self.inputs), name, share))


def _notify(callback: Callable[[Any], object], news: object) -> None:
    try:
        callback(news)
    except Exception as error:
        raise _Stopped(error) from None


def _with_parents(path: Path) -> list[Path]:
    return [path, *path.resolve().parents]


def _identity(path: Path) -> object:
    try:
        found = path.stat()
    except OSError:
        return None
    return (found.st_dev, found.st_ino) if found.st_ino else os.path.normcase(path.resolve())


def _cause(error: Exception) -> str:
    """An error on one line."""
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    text = " ".join(str(error).split())
    if isinstance(error, OSError) and " requested and " in text:  # NumPy's short write, which has no errno
        return f"the disk is full, or allows no file this large ({text})"
    is_plain = isinstance(error, ValueError | TypeError | OSError)
    return text if is_plain and text else f"it could not be read or written ({type(error).__name__}: {text})"
