"""Filtering an image that is in memory: planes into groups, groups into tiles, tiles onto threads."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..kernels.jit import Array, Floats
from .groups import Group, tile_boxes
from .planning import WHOLE_PLANE, make_plan
from .source import Box
from .threads import Once, run_tasks

if TYPE_CHECKING:
    from .job import Job


def run_eager(job: "Job", map_count: int) -> tuple[Array, ...]:
    """The result, followed by `map_count` membership maps."""
    out = np.empty(job.image.shape, job.image.dtype)
    maps = [np.zeros(out.shape, np.float32) for _ in range(map_count)]
    if out.size:
        _fill(job, job.layout.arrange(out), [job.layout.arrange(degree) for degree in maps])
    if np.ma.isMaskedArray(job.image):
        out = np.ma.array(out, mask=np.ma.getmask(job.image).copy(), fill_value=job.image.fill_value)
    return (out, *maps)


def _fill(job: "Job", out: Array, maps: list[Floats]) -> None:
    method, (height, width) = job.method, job.layout.plane_shape
    if job.has_alpha:
        out[..., -1, :, :] = np.ma.getdata(job.arranged)[..., -1, :, :]
    # Small planes that are filtered alone go in batches, or Python's share of the time would dominate.
    batch = job.channels if method.joins_channels else max(WHOLE_PLANE // 2 // (height * width), 1)
    stack = job.layout.stack_shape
    along_stack = (
        job.layout.channels == 1 and bool(stack) and not method.joins_channels and job.frame_axis is None
    )
    outer, length = (stack[:-1], stack[-1]) if along_stack else (stack, job.channels)
    group_count = math.prod(outer) * -(-length // batch)
    whole = Box(0, height, 0, width)
    boxes = tile_boxes(method, whole, min(batch, length), method.largest_halo, -(-job.threads // group_count))

    def groups() -> Iterator[Group]:
        for position, start in itertools.product(np.ndindex(outer), range(0, length, batch)):
            part = slice(start, min(start + batch, length))
            index = (*position, part, 0) if along_stack else (*position, part)
            planes, stated = job.planes_at(index), job.stated_range
            if stated is not None:
                stated = stated.repeat(part.stop - start) if along_stack else stated[part]
            plan = Once(partial(make_plan, method, planes, stated))
            allowed = None if job.allowed is None else job.allowed[index]
            yield Group(method, planes, plan, whole, allowed, out[index], [degree[index] for degree in maps])

    def tasks() -> Iterator[Callable[[], object]]:
        # Estimates run a few groups ahead of their tiles, so that threads seldom wait for one.
        waiting: deque[Group] = deque()
        for group in groups():
            yield group.plan
            waiting.append(group)
            if len(waiting) >= job.threads:
                yield from map(partial(partial, waiting.popleft().filter), boxes)
        for group in waiting:
            yield from map(partial(partial, group.filter), boxes)

    threads = min(job.threads, group_count * len(boxes))
    run_tasks(tasks(), group_count * (len(boxes) + 1), threads, job.progress)
