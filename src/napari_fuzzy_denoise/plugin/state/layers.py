"""Reading napari layers, and adding layers that lie exactly on them."""

import itertools
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pint
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.transforms import CompositeAffine

from ...kernels.jit import Doubles

# The key of this plugin's entry in a layer's metadata.
METADATA_KEY = "fuzzy_denoise"

_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
PLACING_EVENTS = _PLACEMENT[:-1]
_APPEARANCE = (
    *("colormap", "contrast_limits", "gamma", "opacity", "blending", "interpolation2d", "interpolation3d"),
    *("rendering", "depiction", "plane", "iso_threshold", "attenuation", "projection_mode"),
    *("experimental_clipping_planes", "custom_interpolation_kernel_2d"),
)
_STEP = ("function", "version", "arguments", "layers", "region", "plane", "defects", "hot_pixels")


def unwrap(thing: Any) -> Any:
    """The viewer or layer behind napari's proxy, which is slow and breaks ``is``."""
    return getattr(thing, "__wrapped__", thing)


def levels(layer: Layer) -> list[Any]:
    """The layer's arrays, finest first; one unless it is multiscale. None of them is read."""
    arrays = list(layer.data) if layer.multiscale else [layer.data]
    return [array.data if hasattr(array, "coords") else array for array in arrays]  # xarray wraps the array


def is_outside_memory(array: Any) -> bool:
    """Whether it is anything but a NumPy array. Readers give more kinds than dask and zarr."""
    return not isinstance(array, np.ndarray)


def record_of(layer: Layer) -> dict[str, Any]:
    """This plugin's entry in the layer's metadata; empty if it has none."""
    record = layer.metadata.get(METADATA_KEY)
    return record if isinstance(record, dict) else {}


def role(layer: Layer) -> str | None:
    """What this plugin made the layer as, such as "result", "membership" or "preview"."""
    return record_of(layer).get("role")


def history_of(layer: Layer) -> list[dict[str, Any]]:
    """The steps by which this plugin made the layer, the earliest first."""
    record = record_of(layer)
    if "function" not in record:
        return []
    return [*record.get("history", []), {key: record[key] for key in _STEP if key in record}]


def source_of(layer: Layer, layers: Iterable[Layer]) -> Layer | None:
    """What a result, map or preview was made from, unless that is gone."""
    wanted = record_of(layer).get("source_id")
    return next((other for other in layers if str(other.unique_id) == wanted), None)


def is_picture(layer: Layer) -> bool:
    """Whether a user could want to filter the layer: an image that is no overlay or preview."""
    return isinstance(layer, Image) and role(layer) not in ("membership", "preview", "marks")


def shows_picture(layer: Layer) -> bool:
    """As `is_picture`, with the preview's."""
    return is_picture(layer) or (role(layer) == "preview" and not record_of(layer).get("is_map"))


def is_original(layer: Layer) -> bool:
    """Whether it is a picture that no filter of this plugin has made."""
    return is_picture(layer) and role(layer) not in ("result", "removed noise", "compared")


def placement(layer: Layer) -> dict[str, Any]:
    """The keywords that put a new layer exactly on `layer`."""
    state = layer.as_layer_data_tuple()[1]
    return {key: state[key] for key in _PLACEMENT}


def grid_of(layer: Layer) -> tuple[Any, ...]:
    """A value that changes whenever `placement` does, and is quicker to get."""
    numbers = (layer.scale, layer.translate, layer.rotate, layer.shear, layer.affine.affine_matrix)
    return (*(np.asarray(part).tobytes() for part in numbers), layer.units)


def part_placement(
    layer: Layer, corner: Iterable[float], step: Iterable[float] | None = None
) -> dict[str, Any]:
    """Like `placement`, for an array whose first pixel lies at `corner` and whose pixels are `step` wide."""
    whole = placement(layer)
    to_physical = CompositeAffine(**{key: whole[key] for key in _PLACEMENT[:4]}, ndim=layer.ndim)
    scale = whole["scale"] if step is None else list(np.multiply(whole["scale"], list(step)))
    return {**whole, "scale": scale, "translate": list(to_physical(list(corner)))}


def plane_placement(layer: Layer) -> dict[str, Any]:
    """Like `placement`, for a 2-D layer on the last two axes of `layer`."""
    whole, last = placement(layer), [layer.ndim - 2, layer.ndim - 1]
    kept = {key: whole[key][-2:] for key in ("scale", "translate", "units", "axis_labels")}
    turned = {"rotate": np.asarray(whole["rotate"])[-2:, -2:], "shear": whole["shear"][-1:]}
    return {**kept, **turned, "affine": layer.affine.set_slice(last).affine_matrix}


def appearance(layer: Image) -> dict[str, Any]:
    """The keywords that make a new image look like `layer`."""
    state = layer.as_layer_data_tuple()[1]
    return {**{key: state[key] for key in _APPEARANCE}, "colormap": layer.colormap, "rgb": layer.rgb}


def unit_factors(source: Iterable[Any], target: Iterable[Any]) -> Doubles:
    """Per axis, what turns lengths in `source` units into `target` units; 1 where they cannot be compared."""
    quantity = pint.get_application_registry().Quantity
    return np.array(
        [
            quantity(1.0, one).m_as(other) if one != other and one.is_compatible_with(other) else 1.0
            for one, other in zip(source, target, strict=True)
        ]
    )


def _to_layer_units(viewer: ViewerModel, layer: Layer) -> Doubles:
    units = viewer.dims.units
    if units is None or len(units) < layer.ndim:
        return np.ones(layer.ndim)
    return unit_factors(units[-layer.ndim :], layer.units)


def world_to_data(viewer: ViewerModel, layer: Layer, point: Iterable[float]) -> Doubles:
    """A point of the viewer in the layer's pixels, also where the two differ in units."""
    padded = [0.0] * layer.ndim + list(point)
    return np.asarray(layer.world_to_data(padded[-layer.ndim :] * _to_layer_units(viewer, layer)))


def data_to_world(viewer: ViewerModel, layer: Layer, index: Iterable[float]) -> Doubles:
    """The inverse of `world_to_data`, for the layer's own axes."""
    return np.asarray(layer.data_to_world(list(index))) / _to_layer_units(viewer, layer)


def displayed_axes(viewer: ViewerModel, layer: Layer) -> list[int]:
    """The layer's axes that the canvas shows."""
    extra = viewer.dims.ndim - layer.ndim
    return [axis - extra for axis in viewer.dims.order if axis >= extra][-viewer.dims.ndisplay :]


def view_events(viewer: ViewerModel) -> list[Any]:
    """The emitters that tell when the canvas shows another plane or part."""
    dims, camera = viewer.dims.events, viewer.scene.camera.events
    sliders = [dims.point, dims.order, dims.ndisplay, dims.margin_left, dims.margin_right]
    return [*sliders, camera.center, camera.zoom, viewer.canvas.events.size]


def canvas_corners(viewer: ViewerModel, layer: Layer) -> Doubles:
    """In the layer's pixels. Not `corner_pixels`: that lags until the next draw, and ignores units."""
    camera = viewer.scene.camera
    half = np.array(viewer.canvas.size) / camera.zoom / 2
    points = np.tile(np.array(viewer.dims.point, float), (4, 1))
    points[:, viewer.dims.displayed] = camera.center[-2:] + half * list(itertools.product((-1, 1), repeat=2))
    return np.array([world_to_data(viewer, layer, point) for point in points])


class OwnedLayers:
    """The layers that one widget has added, each under a key of its choice. No other layer is touched.

    A layer that the user has renamed is theirs: it is neither overwritten nor removed.
    """

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = unwrap(viewer)
        self._layers: dict[Hashable, Layer] = {}
        self._names: dict[Hashable, tuple[str, str]] = {}  # as asked for, and as given

    def get(self, key: Hashable) -> Layer | None:
        """The layer under `key`, unless the user has deleted it."""
        self.prune()
        return self._layers.get(key)

    def is_renamed(self, key: Hashable) -> bool:
        return (layer := self.get(key)) is not None and layer.name != self._names[key][1]

    def prune(self) -> None:
        """Let go of deleted layers, and so of their memory."""
        self._layers = {key: layer for key, layer in self._layers.items() if layer in self._viewer.layers}

    def put(
        self,
        key: Hashable,
        data: Any,
        *,
        name: str,
        kind: str = "image",
        above: Layer | None = None,
        **state: Any,
    ) -> Layer:
        """Add a layer, on top or just `above` another, or update the one under `key`.

        An update sets the data, placement and metadata, and keeps the look. A layer below `above` is lifted.
        """
        layer = self.get(key)
        if layer is not None and (self.is_renamed(key) or not _can_take(layer, data, state)):
            self.remove(key)
            layer = None
        layers = self._viewer.layers
        if layer is None:
            layer = Layer.create(data, {"name": self._free_name(name), **state}, kind)
            layers.insert(layers.index(above) + 1 if above in layers else len(layers), layer)
            self._layers[key], self._names[key] = layer, (name, layer.name)
            return layer
        present = placement(layer)
        for setting in _PLACEMENT:
            if setting in state and not np.array_equal(present[setting], state[setting]):
                setattr(layer, setting, state[setting])
        layer.data = data
        if "metadata" in state:
            layer.metadata = state["metadata"]
        if above in layers and layers.index(layer) < layers.index(above):
            layers.move(layers.index(layer), layers.index(above) + 1)
        if name != self._names[key][0]:
            layer.name = self._free_name(name)
            self._names[key] = (name, layer.name)
        return layer

    def remove(self, key: Hashable) -> None:
        if (layer := self.get(key)) is not None:
            is_renamed = self.is_renamed(key)
            del self._layers[key]
            if not is_renamed:
                self._viewer.layers.remove(layer)

    def clear(self) -> None:
        for key in list(self._layers):
            self.remove(key)

    def _free_name(self, name: str) -> str:
        """Number a taken name before its last word if that is "membership", so that it still ends so."""
        stem = name.removesuffix(" membership")
        taken, free, number = {layer.name for layer in self._viewer.layers}, name, 0
        while free in taken:
            number += 1
            free = f"{stem} [{number}]{name[len(stem) :]}"
        return free


def _can_take(layer: Layer, data: Any, state: dict[str, Any]) -> bool:
    """Whether the data can be swapped in place. A layer cannot change its kind of array."""
    if not hasattr(layer, "level_shapes"):
        return False
    multiscale = isinstance(data, list)
    old, new = levels(layer)[0], data[0] if multiscale else data
    same_kind = multiscale == layer.multiscale and state.get("rgb", False) == getattr(layer, "rgb", False)
    return same_kind and (old.ndim, old.dtype) == (new.ndim, new.dtype)
