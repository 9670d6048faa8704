"""Reading TIFF in all its kinds: plain, BigTIFF, ImageJ, OME and GeoTIFF."""

import contextlib
import logging
import math
import re
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import tifffile
import zarr

from ...kernels.jit import Array
from .base import Description, Filtering, Image, ImageFile, impossible_size, refuse_if_hollow, target_dtypes
from .tiff_writer import TiffCopy

# By compression code, bounds that no data can beat: none, LZW, Deflate twice, PackBits and Zstandard.
_HIGHEST_RATIOS = {1: 1, 5: 4096, 8: 1032, 32946: 1032, 32773: 64, 50000: 32768}
_GDAL_NODATA = 42113
_ALPHA = (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)
_NOT_DATA = ("label", "macro", "thumbnail")  # what slide scanners call their snapshots
_OME_FILE = re.compile(r"<(?:\w+:)?UUID\b[^>]*>\s*([^<\s]+)")
_OME_OWN_FILE = re.compile(r"""<(?:\w+:)?OME\b[^>]*\bUUID=["']([^"']+)""")
_SIGNS_OF_DAMAGE = re.compile(
    r"corrupt|invalid (page )?offset|invalid value offset|missing \d+ frames|failed to"
)


class Tiff(ImageFile):
    def __init__(self, path: Path) -> None:
        self.path = path
        with _damage_reports() as reports, contextlib.ExitStack() as cleanup:
            self._file = cleanup.enter_context(_open(path))
            self._pyramids = list(_pyramids(self._file))
            self.images = [self._image(levels[0]) for levels in self._pyramids]
            if reports:
                raise ValueError(f"the file is damaged or cut short ({reports[0]})")
            if not self.images:
                raise ValueError("the file holds no image of integers or floats")
            cleanup.pop_all()

    def close(self) -> None:
        self._file.close()
        for image in self.images:
            image.pixels.close()

    def write(self, filtering: Filtering, targets: list[Path]) -> None:
        filtered = []
        for image, levels in zip(self.images, self._pyramids, strict=True):
            finer = None
            for level in levels:
                dtypes = target_dtypes(filtering, image, targets)
                arrays = [filtering.scratch(image, level.shape, one) for one in dtypes]
                if finer is None:
                    filtering.filter(image, arrays)
                else:
                    filtering.shrink(image, finer, arrays)
                filtered.append((level, finer := arrays))
        for part, target in enumerate(targets):
            contents = [(level, arrays[part]) for level, arrays in filtered]
            TiffCopy(self._file, contents, is_membership=part > 0, pulse=filtering.pulse).write(target)

    def _image(self, series: Any) -> Image:
        description = _describe(series)
        _check_size(series, description, self._file.filehandle.size)
        place = next(
            (number, depth)
            for number, top in enumerate(self._file.series)
            for depth, level in enumerate(top.levels)
            if level is series
        )
        pixels = _Pixels(self.path, place, series)
        return Image(description, pixels, pixels.chunks)


def _open(path: Path) -> tifffile.TiffFile:
    """Open one file alone, even if it is part of a data set that spans several."""
    options: dict[str, Any] = {"is_mmstack": False, "is_ndtiff": False}
    file = tifffile.TiffFile(path, **options)
    xml = file.pages.first.description if file.pages and file.is_ome else ""
    if len({*_OME_FILE.findall(xml), *_OME_OWN_FILE.findall(xml)}) > 1:
        file.close()
        return tifffile.TiffFile(path, is_ome=False, is_imagej=False, **options)
    return file


@contextlib.contextmanager
def _damage_reports() -> Iterator[list[str]]:
    """tifffile only logs a broken chain of pages and goes on, which would lose planes silently."""
    reports: list[str] = []
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        if _SIGNS_OF_DAMAGE.search(message := re.sub(r"<[^>]*> ?", "", record.getMessage())):
            reports.append(message)
        return False

    tifffile.logger().addFilter(collect)
    try:
        yield reports
    finally:
        tifffile.logger().removeFilter(collect)


def _pyramids(file: tifffile.TiffFile) -> Iterator[list[Any]]:
    """Each image to filter, followed by its reduced levels. Masks and thumbnails are left out."""
    for number, series in enumerate(file.series):
        page = series.keyframe
        is_extra = page.is_mask or (number and (page.is_reduced or series.name.lower() in _NOT_DATA))
        if is_extra or page.dtype is None or page.dtype.kind not in "uif":
            continue
        # tifffile also takes an unrelated image of half the size for a level.
        reduced = [
            level
            for level in series.levels[1:]
            if level.keyframe.is_reduced or level.keyframe.is_subifd or series.kind != "generic"
        ]
        yield [series, *reduced]
        yield from ([level] for level in series.levels[1:] if not any(level is one for one in reduced))


def _describe(series: Any) -> Description:
    page, axes, shape = series.keyframe, series.axes, series.shape
    channel_axis = next((axes.index(letter) for letter in "SC" if letter in axes), None)
    if channel_axis is None and len(shape) > 2 and shape[-1] == 1:
        channel_axis = len(shape) - 1
    has_alpha = "S" in axes and bool(page.extrasamples) and page.extrasamples[-1] in _ALPHA
    return Description(shape, np.dtype(series.dtype), axes, channel_axis, has_alpha, _nodata(page))


def _nodata(page: Any) -> float | None:
    text = str(page.tags.valueof(_GDAL_NODATA, "")).strip().replace(",", ".")
    for kind in (int, float):  # a float cannot hold every 64-bit integer
        with contextlib.suppress(ValueError):
            return kind(text)
    if not text or "#" in text:  # old Windows builds of GDAL write NaN and infinity as 1.#QNAN and 1.#INF
        return None
    raise ValueError(f"its no-data tag holds {text!r}, which is not a number")


def _check_size(series: Any, description: Description, file_size: int) -> None:
    key = series.keyframe
    refuse_if_hollow(description, [file_size])
    if not description.nbytes:
        raise ValueError(f"the image is empty ({description})")
    if series.dataoffset is not None:
        if series.dataoffset + description.nbytes > file_size:
            raise impossible_size(description)
        return
    segment = math.prod(key.chunks) * description.dtype.itemsize
    if len(key.dataoffsets) < math.prod(key.chunked) or segment > psutil.virtual_memory().total // 2:
        raise impossible_size(description)
    ratio = _HIGHEST_RATIOS.get(key.compression, math.inf)
    for page in series:
        if page is None:
            raise ValueError("some of the planes that its header lists are missing")
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))) > file_size:
            raise ValueError("the file is cut short")
        is_sparse = not all(page.databytecounts)
        if not is_sparse and 8 * sum(page.databytecounts) * ratio < key.size * key.bitspersample:
            raise impossible_size(description)


class _Pixels:
    """Reads parts of one series. It opens the file when first read, also after a trip to a worker."""

    def __init__(self, path: Path, place: tuple[int, int], series: Any) -> None:
        self.path, self.place, self.shape, self.dtype = path, place, series.shape, np.dtype(series.dtype)
        self.offset, self.stored_dtype = series.dataoffset, self.dtype.newbyteorder(series.parent.byteorder)
        self.chunks = (1,) * len(self.shape)
        if self.offset is None:
            key = series.keyframe
            tile = {"Y": key.tilelength or key.rowsperstrip, "X": key.tilewidth or key.imagewidth}
            tile["S"] = key.shaped[-1]
            sizes = zip(series.axes, self.shape, strict=True)
            self.chunks = tuple(min(tile.get(axis, 1), length) for axis, length in sizes)
        self._start_closed()

    def _start_closed(self) -> None:
        self._opened: tuple[Any, Any, Any] | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_closed()

    def close(self) -> None:
        if self._opened:
            self._opened[0]()

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        if self.offset is not None:
            # Mapped anew for each part, so that the pages read do not stay in this process's memory.
            mapped = np.memmap(self.path, self.stored_dtype, "r", self.offset, self.shape)
            return np.array(mapped[index], self.dtype)
        with self._lock, _damage_reports():
            if self._opened is None:
                file = _open(self.path)
                series = file.series[self.place[0]].levels[self.place[1]]
                array = zarr.open_array(series.aszarr(level=0), mode="r")
                self._opened = (weakref.finalize(self, file.close), series, array)
            _, series, array = self._opened
            if all(
                part.indices(length) == (0, length, 1) for part, length in zip(index, self.shape, strict=True)
            ):
                return series.asarray()
        return np.asarray(array[index], self.dtype)
