"""What the tasks of a lazy filter do: estimate some planes, or filter one block."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.jit import Array, Doubles
from .contract import Filter
from .eager import tile_boxes
from .layout import Layout, Position
from .lazy_graph import Mosaic, Spans, Whole
from .missing import reach
from .planning import Plan, make_plan
from .source import Box, Planes, replaced
from .tiles import filter_tile

Plans = dict[tuple[Position, int], Plan]  # by position in the stack and first channel


@dataclass(frozen=True)
class Work:
    """A job without its arrays, small enough to travel with every task. Spans are in the image's axes."""

    method: Filter[Any]
    layout: Layout
    dtype: np.dtype[Any]
    channels: int  # those that are filtered
    nodata: Any
    stated_range: Doubles | None
    frame_axis: int | None
    map_count: int

    def split(self, spans: Spans) -> tuple[Spans, range, Box]:
        """A box as its part of the stack, of the channels and of the plane."""
        layout = self.layout
        rows, columns = (spans[axis] for axis in layout.plane_axes)
        channels = range(1) if layout.channel_axis is None else spans[layout.channel_axis]
        box = Box(rows.start, rows.stop, columns.start, columns.stop)
        return tuple(spans[axis] for axis in layout.stack_axes), channels, box

    def join(self, stack: Spans, channels: range, box: Box) -> Spans:
        """Undo `split`."""
        spans = [*stack, range(box.top, box.bottom), range(box.left, box.right)]
        if self.layout.channel_axis is not None:
            spans.insert(self.layout.channel_axis, channels)
        return tuple(spans)

    def frames(self, position: Position) -> dict[int, Position]:
        """The other frames that a plane needs, by their offset."""
        if (axis := self.frame_axis) is None:
            return {}
        others = self.method.other_frames(position[axis], self.layout.stack_shape[axis])
        return {other - position[axis]: replaced(position, axis, other) for other in others}

    def groups(self, stack: Spans, channels: range) -> Iterator[tuple[Position, range]]:
        """The planes that are estimated and filtered together."""
        filtered = range(channels.start, min(channels.stop, self.channels))
        parts = [filtered] if self.method.joins_channels else [range(one, one + 1) for one in filtered]
        return itertools.product(itertools.product(*stack), parts)

    def planes(self, mosaic: Mosaic, position: Position, channels: range) -> Planes:
        own = _PlaneReader(self, mosaic, position, channels)
        others = {
            step: _PlaneReader(self, mosaic, at, channels) for step, at in self.frames(position).items()
        }
        return Planes(own, others, self.nodata, self.layout.plane_shape)


@dataclass(frozen=True)
class _PlaneReader:
    """Stands in for a (channel, y, x) array, of which the engine reads boxes."""

    work: Work
    mosaic: Mosaic
    position: Position
    channels: range

    def __getitem__(self, index: tuple[Any, slice, slice]) -> Array:
        _, rows, columns = index
        stack = tuple(range(at, at + 1) for at in self.position)
        spans = self.work.join(stack, self.channels, Box(rows.start, rows.stop, columns.start, columns.stop))
        return self.work.layout.arrange(self.mosaic.read(spans))[(0,) * len(stack)]


@dataclass(frozen=True)
class Estimate:
    work: Work
    spans: Spans
    places: list[Spans]  # of the chunks that it is called with

    def __call__(self, chunks: list[Any], whole: Whole | None) -> Plans:
        work, mosaic = self.work, Mosaic(self.places, chunks, whole)
        plans = {}
        for position, channels in work.groups(*work.split(self.spans)[:2]):
            stated = None if work.stated_range is None else work.stated_range[channels.start : channels.stop]
            planes = work.planes(mosaic, position, channels)
            plans[position, channels.start] = make_plan(work.method, planes, stated)
        return plans


@dataclass(frozen=True)
class FilterBlock:
    work: Work
    spans: Spans
    places: list[Spans]  # of the image's chunks
    mask_places: list[Spans]  # of the mask's, as (*stack, channel, y, x); empty without a mask

    def __call__(
        self, chunks: list[Any], mask_chunks: list[Any], estimates: list[Plans]
    ) -> tuple[Array, ...]:
        work, mosaic = self.work, Mosaic(self.places, chunks)
        plans = {key: plan for estimate in estimates for key, plan in estimate.items()}
        stack, channels, area = work.split(self.spans)
        source = mosaic.read(self.spans)
        result = np.array(np.ma.getdata(source), work.dtype, order="C")  # alpha stays as it is copied here
        maps = [np.zeros(result.shape, np.float32) for _ in range(work.map_count)]
        out, *degrees = (work.layout.arrange(array) for array in (result, *maps))
        allowed = None
        if mask_chunks:
            plane = (range(area.top, area.bottom), range(area.left, area.right))
            allowed = np.ma.getdata(Mosaic(self.mask_places, mask_chunks).read((*stack, channels, *plane)))
        for position, group in work.groups(stack, channels):
            plan, planes = plans[position, group.start], self._window(mosaic, position, group, area)
            place = [at - span.start for at, span in zip(position, stack, strict=True)]
            bands = slice(group.start - channels.start, group.stop - channels.start)
            for box in (
                [area] if work.method.needs_whole_plane else tile_boxes(area, len(group), plan.halo, 1)
            ):
                index = (*place, bands, *box.inside(area)[1:])
                free = None if allowed is None else allowed[index]
                filter_tile(work.method, planes, box, plan, free, out[index], [one[index] for one in degrees])
        if isinstance(source, np.ma.MaskedArray):
            result = np.ma.array(result, mask=np.ma.getmaskarray(source).copy(), fill_value=source.fill_value)
        return (result, *maps)

    def _window(self, mosaic: Mosaic, position: Position, channels: range, area: Box) -> Planes:
        """The block's part of some planes and its surroundings, put together once for all its tiles."""
        planes = self.work.planes(mosaic, position, channels)
        outer = area.grown(reach(self.work.method.largest_halo), planes.shape)
        own, *others = (parts[0] for parts in planes.read([outer]))
        frames = dict(zip(planes.others, others, strict=True))
        return Planes(own, frames, planes.nodata, planes.shape, (outer.top, outer.left))
