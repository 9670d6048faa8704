"""Running a checked call of a filter: all of it, or any part."""

from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np

from ..kernels.jit import Array, Floats
from .call import Call, Maps
from .contract import Block, Filter, Sample
from .eager import run_eager
from .groups import Group, tile_boxes
from .image.arrays import is_lazy, load
from .image.layout import Position
from .image.missing import reach
from .image.source import Box, Planes
from .options import Common
from .planning import Plan, make_plan, read_sample
from .threads import run_tasks
from .tiles import read_block


class FilteredPart(NamedTuple):
    """Part of one plane, each array as (channel, y, x) with any alpha channel."""

    source: Array
    values: Array
    maps: tuple[Floats, ...]  # one for each of the filter's `map_names`


class Job(Call):
    """A checked call that can be run. Making one reads no pixel."""

    def run(self, maps: Maps = "none") -> tuple[Any, ...]:
        """The result, followed by no map, by the largest membership, or by each of the filter's maps."""
        if is_lazy(self.image):
            from .lazy.graph import run_lazy

            return run_lazy(self, maps)
        if is_lazy(self.allowed):
            self.allowed = load([self.allowed])[0]
        return run_eager(self, self.map_count(maps))

    def sample(self, position: Position) -> Sample:
        """What the filter estimates from."""
        return read_sample(
            self.planes(position), self.stated_range, self.method.largest_halo, self.method.joins_channels
        )

    def plan(self, position: Position) -> Plan:
        """The estimate for every filtered channel at one position in the stack."""
        return make_plan(self.method, self.planes(position), self.stated_range)

    def block(self, position: Position, rows: slice, columns: slice, plan: Plan) -> Block:
        """Part of a plane as the filter sees it, with a halo of `plan.halo`."""
        return read_block(self.planes(position), self._box(rows, columns), plan)[0]

    def region(
        self,
        position: Position,
        rows: slice,
        columns: slice,
        plan: Plan | None = None,
        spare: FilteredPart | None = None,
    ) -> FilteredPart:
        """Exactly what `run` gives in part of one plane. `progress` is called, and can cancel.

        A `spare` region of this filter is overwritten if it fits: fresh memory can cost more than filtering.
        """
        plan = self.plan(position) if plan is None else plan
        wanted, shape = self._box(rows, columns), self.layout.plane_shape
        area = Box(0, shape[0], 0, shape[1]) if self.method.needs_whole_plane else wanted
        outer = area.grown(reach(plan.halo), shape)
        everything = self.planes_at((*position, slice(None))).window(outer)
        own = everything.values
        frames = {offset: frame[: self.channels] for offset, frame in everything.others.items()}
        planes = Planes(own[: self.channels], frames, self.nodata, shape, (outer.top, outer.left))
        index: Any = (*position, slice(self.channels), *area.slices)
        allowed = None if self.allowed is None else load([self.allowed[index]])[0]
        source = np.ma.getdata(own)[area.inside(outer)]
        if spare is not None and (spare.values.shape, spare.values.dtype) == (
            source.shape,
            self.result_dtype,
        ):
            values, maps = spare.values, list(spare.maps)
            for degree in maps:
                degree.fill(0)
        else:
            values = np.empty(source.shape, self.result_dtype)
            maps = [np.zeros(source.shape, np.float32) for _ in self.method.map_names]
        values[self.channels :] = source[self.channels :]
        if source.size:
            out, degrees = values[: self.channels], [degree[: self.channels] for degree in maps]
            group = Group(self.method, planes, lambda: plan, area, allowed, out, degrees)
            boxes = tile_boxes(self.method, area, self.channels, plan.halo, self.threads)
            run_tasks((partial(group.filter, box) for box in boxes), len(boxes), self.threads, self.progress)
        part = wanted.inside(area)
        return FilteredPart(source[part], values[part], tuple(degree[part] for degree in maps))

    def _box(self, rows: slice, columns: slice) -> Box:
        top, bottom, _ = rows.indices(self.layout.plane_shape[0])
        left, right, _ = columns.indices(self.layout.plane_shape[1])
        return Box(top, max(top, bottom), left, max(left, right))


def run(method: Filter[Any], image: Any, **common: Unpack[Common]) -> Any:
    """What a public filter returns: the result, or the result and its membership."""
    job = Job(method, image, **common)
    return job.run("largest") if job.return_membership else job.run()[0]
