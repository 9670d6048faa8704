"""Running tasks on a shared pool, with progress and cancelling."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

from threadpoolctl import ThreadpoolController

from .options import Progress

_Value = TypeVar("_Value")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(max(core_count(), 32), "fuzzy-denoise")


class _SerialBlas:
    """Keeps BLAS to one thread while any thread is inside.

    Its rounding depends on its thread count, and after any product its threads spin for 0.1 s on the cores
    that tiles need. Only the thread that set the limit can lift it, so one thread does both for all.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._keeper = ThreadPoolExecutor(1, "fuzzy-denoise-blas")
        self._limit = contextlib.ExitStack()
        self._libraries = ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._in_keeper(lambda: self._limit.enter_context(self._libraries.limit(limits=1)))
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._in_keeper(self._limit.close)

    def _in_keeper(self, action: Callable[[], object]) -> None:
        with contextlib.suppress(RuntimeError):  # it takes no work while Python shuts down
            self._keeper.submit(action).result()


_SERIAL_BLAS: dict[int, "Once[_SerialBlas]"] = {}  # by process, as for `_pool`


def serial_blas() -> _SerialBlas:
    return _SERIAL_BLAS.setdefault(os.getpid(), Once(_SerialBlas))()


class Once(Generic[_Value]):
    """A value that the first thread to ask computes, while the others wait."""

    def __init__(self, compute: Callable[[], _Value]) -> None:
        self._compute = functools.cache(compute)
        self._lock = threading.Lock()

    def __call__(self) -> _Value:
        with self._lock:
            return self._compute()


def run_tasks(
    tasks: Iterator[Callable[[], object]], total: int, threads: int, progress: Progress | None
) -> None:
    """Start the tasks in order. After an exception none starts, and none is still running on return.

    The calling thread works too, so a busy pool slows a call but never blocks it.
    """
    lock, stopped, done = threading.Lock(), False, 0

    def work(report: Progress | None) -> None:
        nonlocal stopped, done
        try:
            while True:
                with lock:
                    task = None if stopped else next(tasks, None)
                if task is None:
                    return
                if report is not None:
                    report(done, total)
                task()
                with lock:
                    done += 1
        except BaseException:
            stopped = True
            raise

    helpers = []
    with contextlib.suppress(RuntimeError):  # the pool takes no work while Python shuts down
        for _ in range(min(threads, total) - 1):
            helpers.append(_pool(os.getpid()).submit(work, None))
    try:
        work(progress)
    finally:
        errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in filter(None, errors):
        raise error
    if progress is not None:
        progress(total, total)
