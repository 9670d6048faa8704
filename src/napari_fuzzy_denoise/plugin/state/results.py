"""Running a request, on one visible part or on everything. Meant for a worker."""

import itertools
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...engine.image.arrays import is_lazy, load
from ...engine.image.layout import Layout, Position, find_layout
from ...engine.image.missing import changed_pixels
from ...engine.job import FilteredPart, Job
from ...engine.options import Progress
from ...engine.planning import Plan
from ...filters.registry import FilterInfo
from ...kernels.jit import Array
from .messages import counted, duration, percent
from .request import Request
from .sources.visible_part import VisiblePart

_REPORTED_SIDE = 2048  # of a lazy plane, at most this much is filtered for the report
_COUNTED_ROWS = 512


@dataclass(frozen=True, eq=False)
class Glance:
    """The estimate for one plane and, for a preview, the filtered pixels of its visible part."""

    request: Request
    in_view: VisiblePart
    job: Job
    plan: Plan
    pixels: FilteredPart | None

    @property
    def automatic(self) -> dict[str, Array]:
        return self.request.info.automatic_values(self.job, self.plan)

    @property
    def finding(self) -> str:
        return self.job.method.describe(self.plan.settings)

    def as_image(self, planes: Array) -> Array:
        """(channel, y, x) laid out like the source's image, with stack axes that are 1 long."""
        return self.job.layout.restore(planes[(None,) * len(self.in_view.position)])

    def read(self, position: Position, rows: slice, columns: slice) -> FilteredPart | None:
        """The previewed pixels there, if it has them."""
        in_view = self.in_view
        if self.pixels is None or not in_view.covers(VisiblePart(0, position, 0, rows, columns)):
            return None
        part = (
            slice(None),
            slice(rows.start - in_view.rows.start, rows.stop - in_view.rows.start),
            slice(columns.start - in_view.columns.start, columns.stop - in_view.columns.start),
        )
        source, values, maps = self.pixels
        return FilteredPart(source[part], values[part], tuple(degree[part] for degree in maps))


def glance(
    request: Request,
    in_view: VisiblePart,
    progress: Progress,
    *,
    pixels: bool,
    last: Glance | None,
    spare: FilteredPart | None,
) -> Glance:
    job = request.job(in_view.level, progress)
    same_plane = last is not None and last.request is request and last.in_view[:2] == in_view[:2]
    plan = last.plan if last and same_plane else job.plan(in_view.position)
    region = job.region(in_view.position, in_view.rows, in_view.columns, plan, spare) if pixels else None
    return Glance(request, in_view, job, plan, region)


@dataclass(frozen=True, eq=False)
class Applied:
    """What Apply made. Arrays are laid out like the source's image, and lazy if it is."""

    request: Request
    results: list[Any]  # for each level
    maps: list[list[Any]]  # for each of the filter's maps, its levels
    report: str
    coverage: tuple[float, ...]  # each map's mean, where the report looked
    serial: int = field(
        default_factory=itertools.count().__next__
    )  # tells outcomes apart without keeping them

    @property
    def layout(self) -> Layout:
        return find_layout(self.results[0].shape, self.request.source.channel_axis)

    def read(
        self, position: Position, rows: slice = slice(None), columns: slice = slice(None)
    ) -> FilteredPart:
        """Part of one plane of the finest level."""
        index, arrange = (*position, slice(None), rows, columns), self.layout.arrange
        source = load([arrange(self.request.source.image())[index]])[0]
        made = [self.results[0], *(levels[0] for levels in self.maps)]
        values, *maps = load([arrange(array)[index] for array in made])
        return FilteredPart(np.ma.getdata(source), np.ma.getdata(values), tuple(maps))


def apply(request: Request, in_view: VisiblePart, progress: Progress) -> Applied:
    """Filter every level. `in_view` is at level 0, and says where a lazy result is reported on."""
    source, started = request.source, time.perf_counter()
    jobs = [request.job(level, progress, copy=True) for level in range(source.level_count)]
    made = [_run_job(job) for job in jobs]
    results, *maps = (list(levels) for levels in zip(*made, strict=True))
    job, scope = jobs[0], ""
    if source.is_lazy:
        height, width = job.layout.plane_shape
        whole = in_view._replace(rows=slice(0, height), columns=slice(0, width))
        part = whole if height * width <= _REPORTED_SIDE**2 else in_view.central(_REPORTED_SIDE)
        before, after, degrees = job.region(part.position, part.rows, part.columns)
        scope = (
            "In this plane, "
            if part == whole
            else f"In {before.shape[1]} x {before.shape[2]} pixels of this plane, "
        )
    else:
        before, after, *others = (job.layout.arrange(array) for array in (job.image, *made[0]))
        degrees = tuple(others)
    seconds = time.perf_counter() - started
    changed, total = count_changes(before, after, source.rgb, progress)
    share = percent(changed / max(total, 1))
    report = f"{scope}{counted(changed, 'pixel')} changed, {share}, in {duration(seconds)}."
    if request.region is not None:
        report += " The region was protected." if request.region.protect else " Only the region was filtered."
    if source.is_lazy:
        report += " The rest is filtered as you browse."
    return Applied(request, results, maps, report, tuple(map(coverage, degrees)))


def coverage(membership: Array) -> float:
    """Roughly the mean of (..., y, x)."""
    return float(membership[..., ::7, ::7].mean()) if membership.size else 0.0


def _run_job(job: Job) -> tuple[Any, ...]:
    if not is_lazy(job.image):
        return job.run("each")
    from ...engine.lazy.graph import run_lazy

    return run_lazy(job, "each", browsing=True)


def count_changes(before: Array, after: Array, rgb: bool, progress: Progress) -> tuple[int, int]:
    """How many pixels of (..., channel, y, x) differ, and how many there are. An RGB pixel counts once."""
    before, after, changed = np.ma.getdata(before), np.ma.getdata(after), 0
    for position in np.ndindex(before.shape[:-3]):
        progress(1, 1)
        for top in range(0, before.shape[-2], _COUNTED_ROWS):
            index = (*position, slice(None), slice(top, top + _COUNTED_ROWS))
            changed += int(np.count_nonzero(changed_pixels(before[index], after[index], 0 if rgb else None)))
    return changed, before.size // before.shape[-3] if rgb else before.size


def removed_noise(before: Any, after: Any, rgb: bool) -> Any:
    """`before` minus `after`, lazy if they are, and 0 at missing values. For RGB, the largest change."""
    kind = np.float32 if after.dtype.itemsize <= 2 or after.dtype == np.float32 else np.float64
    if hasattr(before, "map_blocks") or hasattr(after, "map_blocks"):
        import dask.array as da

        after = da.asarray(after).rechunk({after.ndim - 1: -1} if rgb else {})
        before, dropped = da.asarray(before).rechunk(after.chunks), [after.ndim - 1] if rgb else []
        meta = np.empty((0,) * (after.ndim - rgb), kind)
        return da.map_blocks(removed_noise, before, after, rgb, drop_axis=dropped, meta=meta)
    before, after = np.ma.getdata(before), np.ma.getdata(after)
    # The smaller from the larger, so that unsigned and 64-bit integers neither wrap nor round.
    with np.errstate(invalid="ignore", over="ignore"):
        larger, smaller = np.maximum(before, after), np.minimum(before, after)
        wide = f"u{after.dtype.itemsize}" if after.dtype.kind in "ui" else kind
        removed = np.subtract(larger, smaller, dtype=wide, casting="unsafe").astype(kind, copy=False)
    removed[np.isnan(removed)] = 0
    np.negative(removed, out=removed, where=before < after)
    if rgb:
        return np.take_along_axis(removed, np.abs(removed).argmax(axis=-1, keepdims=True), axis=-1)[..., 0]
    return removed


def removed_levels(outcome: Applied, in_view: VisiblePart, progress: Progress) -> tuple[list[Any], float]:
    """The removed noise of each level, and a contrast limit from the current plane."""
    source, part = outcome.request.source, in_view.central(1024)
    seen = outcome.read(part.position, part.rows, part.columns)
    sizes = np.abs(removed_noise(seen.source, seen.values, rgb=False))
    limit = float(np.quantile(sizes[sizes > 0], 0.95)) if sizes.any() else 1.0
    befores = (source.image(level, copy=True) for level in range(source.level_count))
    return [removed_noise(*pair, source.rgb) for pair in zip(befores, outcome.results, strict=True)], limit


def warm_up(info: FilterInfo, dtype: np.dtype[Any], has_channels: bool, progress: Progress) -> None:
    """Run the filter on a small noisy image, so that its kernels are ready when they are needed."""
    rng = np.random.default_rng(0)
    image = np.where(rng.random((3, 64, 64)) < 0.02, 127, rng.poisson(30, (3, 64, 64))).astype(dtype)
    if has_channels:
        info.prepare(image, channel_axis=0, progress=progress).run("each")
    else:
        info.prepare(image[0], progress=progress).run("each")
