"""Running a request, on one plane or on everything. Meant for a worker."""

import itertools
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.layers import Image

from ...engine.image.arrays import is_lazy, read_together
from ...engine.image.layout import Layout, Position, find_layout
from ...engine.job import FilteredPart, Job
from ...engine.options import Progress
from ...filters.registry import FilterInfo
from ...kernels.jit import Array
from .browsing import browsable_result
from .layers import part_placement, placement
from .report import count_changes, run_report
from .request import Request
from .sources.axes import plane_name
from .sources.source import Source
from .sources.visible_part import VisiblePart

# A lazy plane up to this area is filtered whole for the report; of a larger one, a square of this side.
_REPORTED_AREA, _REPORTED_SIDE = 4096 * 4096, 2048
_COVERAGE_STEP = 7  # pixels; prime, so that it does not beat with a detector's pattern
_SERIALS = itertools.count()


@dataclass(frozen=True, eq=False)
class Applied:
    """What Apply made. Arrays are laid out like the source's image, and lazy if it is.

    If only one plane was asked for, their stack axes are 1 long.
    """

    request: Request
    results: list[Any]  # for each level
    maps: list[list[Any]]  # for each of the filter's maps, its levels
    report: str
    # These three are of the part that the report covers.
    changed: int  # pixels
    changed_by_map: tuple[int, ...]
    coverage: tuple[float, ...]  # each map's mean
    serial: int = field(default_factory=_SERIALS.__next__)  # tells outcomes apart without keeping them

    @property
    def layout(self) -> Layout:
        return find_layout(self.results[0].shape, self.request.source.channel_axis)

    @property
    def positions(self) -> list[Position]:
        """In the source's stack, of the planes that it has."""
        plane = self.request.plane
        return list(np.ndindex(self.layout.stack_shape)) if plane is None else [plane]

    def has(self, position: Position) -> bool:
        return self.request.plane in (None, position)

    def nearest(self, position: Position) -> Position:
        return position if self.request.plane is None else self.request.plane

    def before(self, level: int = 0, *, copy: bool = False) -> Any:
        """What `results` were made from."""
        return _asked_planes(self.request, self.request.source.image(level, copy=copy), level)

    def placement(self, layer: Image) -> dict[str, Any]:
        """The keywords that put its arrays on one of the source's layers."""
        plane = self.request.plane
        return (
            placement(layer)
            if plane is None
            else part_placement(layer, self.request.source.index(plane, 0, 0, 0))
        )

    def read(
        self, position: Position, rows: slice = slice(None), columns: slice = slice(None)
    ) -> FilteredPart:
        """Part of one plane of the finest level."""
        own = position if self.request.plane is None else (0,) * len(position)
        index, arrange = (*own, slice(None), rows, columns), self.layout.arrange
        source = read_together([arrange(self.before())[index]])[0]
        made = [self.results[0], *(levels[0] for levels in self.maps)]
        values, *maps = read_together([arrange(array)[index] for array in made])
        return FilteredPart(np.ma.getdata(source), np.ma.getdata(values), tuple(maps))


def apply(request: Request, in_view: VisiblePart, progress: Progress) -> Applied:
    """Filter every level. `in_view` is at level 0, and says where a lazy result is reported on."""
    source, started = request.source, time.perf_counter()
    jobs = [request.job(level, progress, copy=True) for level in range(source.level_count)]
    made = [_run_job(request, job, level) for level, job in enumerate(jobs)]
    results, *maps = (list(levels) for levels in zip(*made, strict=True))
    job = jobs[0]
    scope = "" if request.plane is None else plane_name(source, request.plane)
    if source.is_lazy:
        part = reported_part(source, in_view)
        _, after, degrees = job.region(part.position, part.rows, part.columns)
        before = read_together([job.arranged[(*part.position, slice(None), part.rows, part.columns)]])[0]
        scope = plane_name(source, part.position) if source.is_stack else ""
        if before.shape[1:] != job.layout.plane_shape:
            scope = f"{before.shape[1]} x {before.shape[2]} pixels of {scope or 'this plane'}"
    else:
        arrays = (_asked_planes(request, job.image, 0), *made[0])
        before, after, *others = map(job.layout.arrange, arrays)
        degrees = tuple(others)
    seconds = time.perf_counter() - started
    tally = count_changes(job, source.rgb, FilteredPart(before, after, degrees), progress)
    report = run_report(request, job.method.map_names, tally, scope, seconds)
    by_map = tuple(tally.by_map.sum(axis=0).tolist())
    return Applied(request, results, maps, report, tally.changed, by_map, tuple(map(coverage, degrees)))


def reported_part(source: Source, in_view: VisiblePart) -> VisiblePart:
    """Of a lazy result: the current plane or, if that is very large, the middle of the view."""
    height, width = source.plane_shape()
    whole = in_view._replace(rows=slice(0, height), columns=slice(0, width))
    return whole if height * width <= _REPORTED_AREA else in_view.central(_REPORTED_SIDE)


def _asked_planes(request: Request, image: Any, level: int) -> Any:
    return image if request.plane is None else image[request.source.plane_index(request.plane, level)]


def coverage(membership: Array) -> float:
    """Roughly the mean of (..., y, x)."""
    return float(membership[..., ::_COVERAGE_STEP, ::_COVERAGE_STEP].mean()) if membership.size else 0.0


def _run_job(request: Request, job: Job, level: int) -> tuple[Any, ...]:
    if is_lazy(job.image):
        return tuple(_asked_planes(request, array, level) for array in browsable_result(job))
    if request.plane is None:
        return job.run("each")
    spans = request.source.plane_index(request.plane, level)
    position = tuple(span.start for span in spans if span.start is not None)
    _, values, maps = job.region(position, slice(None), slice(None))
    result, *degrees = (job.layout.restore(planes[(None,) * len(position)]) for planes in (values, *maps))
    if np.ma.isMaskedArray(job.image):
        result = np.ma.array(result, mask=np.ma.getmaskarray(job.image[spans]).copy())
    return result, *degrees


def warm_up(info: FilterInfo, dtype: np.dtype[Any], has_channels: bool, progress: Progress) -> None:
    """Run the filter on a small noisy image, so that its kernels are ready when they are needed."""
    rng = np.random.default_rng(0)
    image = np.where(rng.random((3, 64, 64)) < 0.02, 127, rng.poisson(30, (3, 64, 64))).astype(dtype)
    if has_channels:
        info.prepare(image, channel_axis=0, progress=progress).run("each")
    else:
        info.prepare(image[0], progress=progress).run("each")
