"""Running tasks on a shared pool, with progress and cancelling."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

from .options import Progress

_Value = TypeVar("_Value")
_BLAS_LOCK = threading.Lock()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(max(core_count(), 32), "fuzzy-denoise")


@functools.cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread: after any product its others spin for 0.1 s, on the cores that tiles need.

    The limit is process-wide and only the thread that set it can lift it, so other threads leave it alone.
    """
    with contextlib.ExitStack() as stack:
        if _BLAS_LOCK.acquire(blocking=False):
            stack.callback(_BLAS_LOCK.release)
            stack.enter_context(_blas().limit(limits=1))
        yield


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
