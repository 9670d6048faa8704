"""One file through a recipe, into a private folder from which it is published afterwards."""

import math
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec

from ..engine.image.missing import changed_pixels
from ..engine.image.on_demand import from_store
from ..engine.job import Job
from ..engine.lazy.tasks import Work
from .blocks import filter_block_shape, filter_in_blocks
from .formats.base import Image, ImageFile
from .output import remove
from .pool import Pool
from .pyramid import shrinking_tasks
from .recipe import Recipe

IN_MEMORY_SAMPLES = 1 << 25
_FILTERING_SHARE = 0.9  # of a file's progress; the rest is writing


@dataclass(frozen=True)
class Staged:
    """Complete files that wait under temporary names."""

    folder: Path
    files: list[Path]  # the result, and perhaps its membership
    pixels: int
    changed: int
    seconds: float


def sample_count(file: ImageFile) -> int:
    return sum(math.prod(image.description.shape) for image in file.images)


def fits_one_task(file: ImageFile) -> bool:
    return not file.reads_in_parts or sample_count(file) <= IN_MEMORY_SAMPLES


def stage(
    file: ImageFile,
    recipe: Recipe,
    membership: bool,
    parent: Path,
    pool: Pool,
    report: Callable[[float], object],
) -> Staged:
    """Filter a file into a new folder in `parent`. `report` gets the share that is done, and may raise."""
    started = time.perf_counter()
    # Not mkdtemp, whose folders only their owner may enter: workers may run as another user.
    folder = parent / f"{uuid.uuid4().hex[:12]}.partial"
    folder.mkdir()
    try:
        filtering = _FileFiltering(file, recipe, folder, pool, report)
        files = [folder / name for name in ("result.partial", "membership.partial")[: 1 + membership]]
        file.write(filtering, files)
        if (
            pool.client is not None
        ):  # a worker that died may have left half a chunk under zarr's temporary name
            for leftover in [one for path in files if path.is_dir() for one in path.rglob("*.partial")]:
                remove(leftover)
    except BaseException:
        remove(folder)
        raise
    return Staged(folder, files, filtering.pixels, filtering.changed, time.perf_counter() - started)


class _FileFiltering:
    """What a format asks for while it writes: see `formats.base.Filtering`."""

    def __init__(
        self, file: ImageFile, recipe: Recipe, folder: Path, pool: Pool, report: Callable[[float], object]
    ) -> None:
        self.pixels = self.changed = 0
        self._recipe, self._folder, self._pool, self._report = recipe, folder, pool, report
        self._in_memory, self._samples = fits_one_task(file), max(sample_count(file), 1)
        self._share, self._scratches = 0.0, 0
        # Checked for every image before any is filtered.
        self._jobs = {
            id(image): self._job(image, from_store(image.pixels, image.description.shape))
            for image in file.images
        }

    def pulse(self) -> None:
        self._report(self._share)

    def result_dtype(self, image: Image) -> np.dtype[Any]:
        return self._jobs[id(image)].result_dtype

    def scratch(self, image: Image, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
        if self._in_memory:
            return np.empty(shape, dtype)
        job = self._jobs[id(image)]
        block = filter_block_shape(image, job.layout, job.method.joins_channels)
        # Tasks must not share a chunk, and pages are read back one at a time.
        wide = (*job.layout.plane_axes, len(shape) - 1)
        chunks = [min(block[axis], length) if axis in wide else 1 for axis, length in enumerate(shape)]
        rows = job.layout.plane_axes[0]
        while chunks[rows] > 256 and chunks[rows] % 2 == 0:
            chunks[rows] //= 2
        self._scratches += 1
        path = self._folder / f"scratch{self._scratches}.partial"
        fast = BloscCodec(cname="lz4", clevel=1)
        return zarr.create_array(path, shape=shape, dtype=dtype, chunks=tuple(chunks), compressors=fast)

    def filter(self, image: Image, targets: list[Any]) -> None:
        job, start = self._jobs[id(image)], self._share
        samples = math.prod(job.layout.shape)

        def report(share: float) -> None:
            self._share = start + _FILTERING_SHARE * share * samples / self._samples
            self.pulse()

        if self._in_memory or not samples:
            source = np.asarray(image.pixels[(slice(None),) * len(job.layout.shape)])
            job = self._job(image, source, progress=lambda done, total: report(done / total))
            arrays = job.run("largest" if len(targets) > 1 else "none")
            for target, array in zip(targets, arrays, strict=True):
                target[...] = array
            self.changed += int(np.count_nonzero(changed_pixels(source, arrays[0], job.layout.channel_axis)))
        else:
            self.changed += filter_in_blocks(
                Work.of(job, len(targets) - 1), image, targets, self._pool, report
            )
        self.pixels += samples // max(job.layout.channels, 1)
        report(1)

    def shrink(self, image: Image, finer: list[Any], coarser: list[Any]) -> None:
        for source, target, nodata in zip(finer, coarser, (self._jobs[id(image)].nodata, None), strict=False):
            self._pool.results(shrinking_tasks(source, target, nodata), self.pulse)

    def _job(self, image: Image, pixels: Any, **more: Any) -> Job:
        about = image.description
        own = {"channel_axis": about.channel_axis, "has_alpha": about.has_alpha, "nodata": about.nodata}
        job = self._recipe.info.prepare(
            pixels, threads=self._pool.threads, **own | dict(self._recipe.arguments), **more
        )
        plane = {about.axes[axis] for axis in job.layout.plane_axes}
        if {"Y", "X"} <= set(about.axes) and plane & set("TZCS"):
            raise ValueError(
                f"its axes are {about.axes}, but Y and X must be the last two besides the channels: "
                "name the axis after them with --channel-axis"
            )
        return job
