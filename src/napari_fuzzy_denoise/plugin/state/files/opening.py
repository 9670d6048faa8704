"""An image file as a layer that looks right: bands on a slider, true pixel sizes, and fitting contrast."""

import contextlib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pint
from napari.components import ViewerModel
from napari.layers import Image

from ....batch.axes import UNNAMED
from ....batch.formats import open_file
from ....batch.formats.base import Calibration, Description, read_whole
from ....batch.formats.views import Opaque, Transposed
from ....engine.image.arrays import read_together
from ....engine.image.labels import named_plane
from ....engine.image.layout import seems_channels_last
from ....engine.image.missing import find_valid, stored_nodata
from ....engine.options import Progress
from ....kernels.jit import Array
from ..sources.origin import Origin, note_origin

_LARGEST_IN_MEMORY = 1 << 29  # bytes; a larger image is read as it is shown
_LARGEST_SINGLE_SCALE = 8192  # pixels a side; many graphics cards hold no larger texture
_LEAST_CHUNK_SIDE = 1024
_CONTRAST_SAMPLES = 100_000
_CONTRAST_SIDE = 1024
_CONTRAST_CHANNELS = 8
_CONTRAST_PERCENTILES = (0.1, 99.5)  # hot pixels are rarer than that
_AXIS_LABELS = {"T": "T", "Z": "Z", "C": "channel", "S": "band", "Y": "Y", "X": "X"}
_TITLES: WeakKeyDictionary[Image, list[str]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class OpenedImage:
    """All that a layer needs, made in a worker."""

    origin: Origin
    data: Any
    state: dict[str, Any]
    contrast_range: tuple[float, float] | None
    titles: list[str]  # of all the file's images

    def add_to(self, viewer: ViewerModel) -> Image:
        layer = Image(self.data, **self.state)
        if self.contrast_range is not None:
            layer.contrast_limits_range = self.contrast_range
        _TITLES[layer] = self.titles
        note_origin(layer, self.origin)  # before any widget hears of the layer
        viewer.layers.append(layer)
        return layer


def titles_beside(layer: Image) -> list[str]:
    """Of all the images in the file that a layer was opened from here."""
    return _TITLES.get(layer, [])


def shows_as_rgb(about: Description) -> bool:
    return about.is_rgb and about.shape[about.axes.index("S")] == 3 + about.has_alpha


def viewing_order(about: Description) -> tuple[int, ...]:
    """The file's axes with the plane last, where napari shows it, and only RGB after it."""
    plane = named_plane(about.axes, about.channel_axis)
    if about.channel_axis is None and seems_channels_last(about.shape) and set(about.axes) & set(UNNAMED):
        plane = (len(about.shape) - 3, len(about.shape) - 2)  # tifffile calls any last two axes Y and X
    last = (*plane, about.axes.index("S")) if shows_as_rgb(about) else plane
    return (*(axis for axis in range(len(about.shape)) if axis not in last), *last)


def read_image(path: Path, number: int = 0, progress: Progress = lambda done, total: None) -> OpenedImage:
    """One of a file's images. Raises as `open_file` does."""
    with open_file(path) as file:
        image = file.images[number]
        about, order = image.description, viewing_order(image.description)
        if len(order) < 2 or about.dtype.kind not in "uif" or not about.nbytes:
            raise ValueError(f"it is no image ({about})")
        rgb, shape = shows_as_rgb(about), tuple(about.shape[axis] for axis in order)
        plane = range(len(shape) - 2 - rgb, len(shape) - rgb)
        stored = [image.pixels]
        if max(shape[axis] for axis in plane) > _LARGEST_SINGLE_SCALE:
            stored += file.coarser(image)
        if about.has_alpha and about.alpha_is_mask and about.channel_axis is not None:
            stored = [Opaque(pixels, about.channel_axis) for pixels in stored]
        views = [Transposed(pixels, order) for pixels in stored]
        progress(0, 1)
        if len(views) == 1 and (about.nbytes <= _LARGEST_IN_MEMORY or not file.reads_in_parts):
            levels = [read_whole(views[0]).copy(order="C")]
        else:
            chunks = [image.chunks[axis] for axis in order]
            levels = [_read_lazily(view, chunks, plane) for view in views]
        calibration = Calibration()
        with contextlib.suppress(Exception):  # an image with unreadable pixel sizes is still worth seeing
            calibration = file.calibration(image)
        titles = [one.name or f"Image {at}" for at, one in enumerate(file.images, 1)]
        channel_axis = None if about.channel_axis is None else order.index(about.channel_axis)
        limits, extremes = contrast_of(_contrast_sample(levels[-1], plane, channel_axis), about.nodata)
    stem = path.stem.removesuffix(".ome")
    axes = "".join(about.axes[axis] for axis in order)[: len(order) - rgb]
    names = [one.name for one in calibration.channels]
    state = {
        "name": stem if len(titles) == 1 else f"{stem} {titles[number]}",
        "rgb": rgb,
        "multiscale": len(levels) > 1,
        "contrast_limits": (0, 255) if about.dtype == np.uint8 else limits,
        "metadata": {"channel_names": names} if any(names) else {},
        **_axes_state(axes, calibration),
    }
    data = levels if len(levels) > 1 else levels[0]
    origin = Origin(str(path.absolute()), number=number, order=order)
    return OpenedImage(origin, data, state, None if about.dtype == np.uint8 else extremes, titles)


def _read_lazily(view: Transposed, chunks: list[int], plane: range) -> Any:
    from ....engine.image.on_demand import from_store

    sides = [
        -(-_LEAST_CHUNK_SIDE // side) * side if axis in plane else side for axis, side in enumerate(chunks)
    ]
    sides[plane.stop :] = view.shape[plane.stop :]
    return from_store(view, tuple(map(min, sides, view.shape)))


def _axes_state(axes: str, calibration: Calibration) -> dict[str, Any]:
    if not axes.endswith("YX"):  # the plane was not found by these names
        return {}
    registry, scale, units = pint.get_application_registry(), [], []
    for letter in axes:
        size, unit = calibration.spacings.get(letter, (1.0, "")) if letter in "TZYX" else (1.0, "")
        scale.append(size)
        units.append(unit if unit.isalpha() and unit in registry else "pixel")
    labels = [_AXIS_LABELS.get(letter, str(axis - len(axes))) for axis, letter in enumerate(axes)]
    return {"scale": scale, "units": units, "axis_labels": labels}


def _contrast_sample(array: Any, plane: range, channel_axis: int | None) -> Array:
    """Part of the middle plane, in a few of its channels."""
    index: list[Any] = [length // 2 for length in array.shape]
    for axis in plane:
        length = array.shape[axis]
        if isinstance(array, np.ndarray) or length <= 2 * _CONTRAST_SIDE:
            index[axis] = slice(None, None, math.ceil(length / _CONTRAST_SIDE))
        else:
            index[axis] = slice(length // 2 - _CONTRAST_SIDE, length // 2 + _CONTRAST_SIDE, 2)
    if channel_axis is not None:
        index[channel_axis] = slice(None, None, math.ceil(array.shape[channel_axis] / _CONTRAST_CHANNELS))
    return read_together([array[tuple(index)]])[0]


def contrast_of(sample: Array, nodata: float | None) -> tuple[tuple[float, float], tuple[float, float]]:
    """Limits that leave out hot pixels, and the range of the valid values. napari's would span no-data."""
    valid = find_valid(sample, stored_nodata(nodata, sample.dtype))
    values = np.ma.getdata(sample).ravel() if valid is None else np.ma.getdata(sample)[valid]
    least, most = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    if least == most:
        return ((least, least + max(abs(least), 1.0)),) * 2
    low, high = np.percentile(
        values[:: values.size // _CONTRAST_SAMPLES | 1].astype(float), _CONTRAST_PERCENTILES
    )
    return (float(low), float(high)) if low < high else (least, most), (least, most)
