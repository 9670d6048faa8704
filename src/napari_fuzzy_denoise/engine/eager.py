"""Filtering an image that is in memory: planes into groups, groups into tiles, tiles onto threads."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..kernels.jit import Array, Flags, Floats
from .contract import Filter
from .missing import find_valid, is_plain, reach, restore_untouchable, working_copy
from .planning import WHOLE_PLANE, Plan, make_plan
from .source import Box, Planes
from .threads import Once, run_tasks
from .tiles import filter_tile

if TYPE_CHECKING:
    from .job import Job

TILE_SAMPLES = 512 * 512
_LARGEST_TILE_SAMPLES = 1 << 22
_SMALLEST_SIDE = 64
_DIRECT_TYPES = (np.uint8, np.uint16, np.float32)
_NO_MAP = np.empty((0, 0), np.float32)


@dataclass(frozen=True)
class Group:
    """Planes that are filtered together, and where their results go, all as (channel, y, x)."""

    method: Filter[Any]
    planes: Planes
    plan: Callable[[], Plan]
    allowed: Flags | None
    out: Array
    maps: list[Floats]

    def filter(self, box: Box) -> None:
        plan, index = self.plan(), (..., *box.slices)
        if not self._filter_directly(box, plan):
            allowed = None if self.allowed is None else self.allowed[index]
            maps = [degree[index] for degree in self.maps]
            filter_tile(self.method, self.planes, box, plan, allowed, self.out[index], maps)

    def _filter_directly(self, box: Box, plan: Plan) -> bool:
        """Take the filter's shortcut, if it has one and the tile is whole rows of a plain plane."""
        values = self.planes.values
        suitable = (
            type(values) is np.ndarray
            and values.dtype in _DIRECT_TYPES
            and len(values) == 1
            and values.flags.c_contiguous
            and values.flags.aligned
            and self.out.flags.c_contiguous
            and self.allowed is None
            and box.shape[1] == values.shape[2]
            and plan.units.is_identity
        )
        if not suitable or (shortcut := self.method.direct(plan.settings, 0)) is None:
            return False
        # The mirror that the shortcut sees at a cut edge lies further out than it looks.
        outer = box.grown(reach(plan.halo), self.planes.shape)
        raw, out, nodata = values[0][outer.slices], self.out[0][outer.slices], self.planes.nodata
        rows, valid = raw, None
        if not is_plain(raw, nodata):
            valid = find_valid(raw, nodata)
            rows = working_copy(raw, valid, plan.units, plan.halo)
            if not is_plain(rows):
                return False
        rows.flags.writeable = False  # numba would compile again for writeable input
        membership = self.maps[0][0][outer.slices] if self.maps else _NO_MAP
        core = box.inside(outer)
        shortcut(rows, out, membership, core[1].start, core[1].stop)
        restore_untouchable(out[core], raw[core], None if valid is None else valid[core], nodata)
        if self.maps and valid is not None:
            membership[core] *= valid[core]
        return True


def tile_boxes(area: Box, channels: int, halo: int, at_least: int) -> list[Box]:
    """Cut an area into `at_least` or more even tiles. Narrow halos get long rows, which run faster."""
    height, width = area.shape
    samples = min(TILE_SAMPLES * channels, _LARGEST_TILE_SAMPLES) // channels
    longest = max(math.isqrt(samples), _SMALLEST_SIDE) if halo > 1 else max(samples // 32, _SMALLEST_SIDE)
    across = -(-width // longest)
    down = -(-height // max(samples * across // width, min(8 * halo, longest), 1))
    if height * width * channels >= TILE_SAMPLES // 8:
        down = min(max(down, -(-at_least // across)), height)
    rows = [area.top + height * cut // down for cut in range(down + 1)]
    columns = [area.left + width * cut // across for cut in range(across + 1)]
    return [Box(*y, *x) for y in itertools.pairwise(rows) for x in itertools.pairwise(columns)]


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
    boxes = [whole]
    if not method.needs_whole_plane:
        boxes = tile_boxes(whole, min(batch, length), method.largest_halo, -(-job.threads // group_count))

    def groups() -> Iterator[Group]:
        for position, start in itertools.product(np.ndindex(outer), range(0, length, batch)):
            part = slice(start, min(start + batch, length))
            index = (*position, part, 0) if along_stack else (*position, part)
            planes, stated = job.planes_at(index), job.stated_range
            if stated is not None:
                stated = stated.repeat(part.stop - start) if along_stack else stated[part]
            plan = Once(partial(make_plan, method, planes, stated))
            allowed = None if job.allowed is None else job.allowed[index]
            yield Group(method, planes, plan, allowed, out[index], [degree[index] for degree in maps])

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
