"""One file through a recipe, into a private folder from which it is published afterwards."""

import math
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec

from ..engine.image.on_demand import from_store
from ..engine.job import Job
from ..engine.lazy.tasks import Work
from ..metrics.check import FAULTS, aims_at_grain, self_check
from .blocks import count_pixels, filter_block_shape, filter_in_blocks, mark_repairs
from .defects import RepairedPixels
from .formats.base import Image, ImageFile
from .output import remove
from .pool import Pool
from .pyramid import shrinking_tasks
from .recipe import Recipe

IN_MEMORY_SAMPLES = 1 << 25
_FILTERING_SHARE = 0.9  # of a file's progress; the rest is writing
_CHECKED_IMAGES = 4  # of a file with many, such as a plate


@dataclass(frozen=True)
class Staged:
    """Complete files that wait under temporary names."""

    folder: Path
    files: list[Path]  # the result, and perhaps its membership
    pixels: int
    changed: int
    seconds: float
    valid: int
    verdict: str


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
    seconds = time.perf_counter() - started
    return Staged(
        folder, files, filtering.pixels, filtering.changed, seconds, filtering.valid, filtering.verdict
    )


class _FileFiltering:
    """What a format asks for while it writes: see `formats.base.Filtering`."""

    def __init__(
        self, file: ImageFile, recipe: Recipe, folder: Path, pool: Pool, report: Callable[[float], object]
    ) -> None:
        self.pixels = self.changed = self.valid = 0
        self._verdicts: list[str] = []
        self._recipe, self._folder, self._pool, self._report = recipe, folder, pool, report
        self._in_memory, self._samples = fits_one_task(file), max(sample_count(file), 1)
        self._share, self._scratches = 0.0, 0
        # Checked for every image before any is filtered.
        self._jobs = {
            id(image): self._job(image, from_store(image.pixels, image.description.shape))
            for image in file.images
        }
        self._readers = {id(image): self._reader(image, image.pixels) for image in file.images}

    @property
    def verdict(self) -> str:
        """The gravest of the images' self-checks."""
        return next((one for one in (*FAULTS, "ok") if one in self._verdicts), "not checked")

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
            everything = (slice(None),) * len(job.layout.shape)
            source = np.asarray(image.pixels[everything])
            repaired = self._reader(image, source)[everything]
            job = self._job(image, repaired, progress=lambda done, total: report(done / total))
            arrays = job.run("largest" if len(targets) > 1 else "none")
            if self._recipe.hot_pixels is not None:
                mark_repairs(arrays, source, repaired)
            for target, array in zip(targets, arrays, strict=True):
                target[...] = array
            flags = count_pixels(source, arrays[0], job.layout.channel_axis, job.nodata)
            changed, valid = (int(np.count_nonzero(one)) for one in flags)
            self._check(job, source, arrays[0])
        else:
            work, read = Work.of(job, len(targets) - 1), replace(image, pixels=self._readers[id(image)])
            changed, valid = filter_in_blocks(work, read, targets, self._pool, report, image.pixels)
            self._check(job, image.pixels, targets[0])
        self.changed += changed
        self.valid += valid
        self.pixels += samples // max(job.layout.channels, 1)
        report(1)

    def shrink(self, image: Image, finer: list[Any], coarser: list[Any]) -> None:
        for source, target, nodata in zip(finer, coarser, (self._jobs[id(image)].nodata, None), strict=False):
            self._pool.results(shrinking_tasks(source, target, nodata), self.pulse)

    def _check(self, job: Job, before: Any, after: Any) -> None:
        if len(self._verdicts) < _CHECKED_IMAGES:
            grain = aims_at_grain(self._recipe.arguments)
            check = self_check(
                before, after, **_meaning_of(job), grain=grain, progress=lambda *_: self.pulse()
            )
            self._verdicts.append(check.verdict)

    def _reader(self, image: Image, pixels: Any) -> Any:
        """The pixels as the filter gets them."""
        defects, job = self._recipe.hot_pixels, self._jobs[id(image)]
        return (
            pixels if defects is None else RepairedPixels(pixels, job.layout.shape, defects, _meaning_of(job))
        )

    def _job(self, image: Image, pixels: Any, **more: Any) -> Job:
        about = image.description
        keywords = self._recipe.keywords_for(about)
        job = self._recipe.info.prepare(pixels, threads=self._pool.threads, **keywords, **more)
        plane = {about.axes[axis] for axis in job.layout.plane_axes}
        if {"Y", "X"} <= set(about.axes) and plane & set("TZCS"):
            raise ValueError(
                f"its axes are {about.axes}, but Y and X must be the last two besides the channels: "
                "name the axis after them with --channel-axis"
            )
        return job


def _meaning_of(job: Job) -> dict[str, Any]:
    return {"channel_axis": job.layout.channel_axis, "nodata": job.nodata, "has_alpha": job.has_alpha}
