"""Reading napari layers, and adding layers that lie exactly on them."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pint
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils import Colormap
from napari.utils.transforms import CompositeAffine

from ...kernels.jit import Doubles

# The key of this plugin's entry in a layer's metadata.
METADATA_KEY = "fuzzy_denoise"

_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_APPEARANCE = (
    *("colormap", "contrast_limits", "gamma", "opacity", "blending", "interpolation2d", "interpolation3d"),
    *("rendering", "depiction", "plane", "iso_threshold", "attenuation", "projection_mode"),
    *("experimental_clipping_planes", "custom_interpolation_kernel_2d"),
)
_MAGENTA, _YELLOW = (1.0, 0.1, 0.8), (1.0, 0.9, 0.0)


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


def role(layer: Layer) -> str | None:
    """What this plugin made the layer as, such as "result", "membership" or "preview"."""
    record = layer.metadata.get(METADATA_KEY)
    return record.get("role") if isinstance(record, dict) else None


def is_picture(layer: Layer) -> bool:
    """Whether a user could want to filter the layer: an image that is no overlay or preview."""
    return isinstance(layer, Image) and role(layer) not in ("membership", "preview")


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


def overlay_appearance(layer: Image) -> dict[str, Any]:
    """The keywords for a map over `layer`: transparent at 0, and at 1 a colour that stands out."""
    _, green, _, _ = layer.colormap.colors[-1]
    name, color = ("magenta", _MAGENTA) if green > 0.5 else ("yellow", _YELLOW)
    colormap = Colormap([(*color, 0.0), (*color, 1.0)], name=f"clear to {name}")
    return {"colormap": colormap, "contrast_limits": (0, 1), "blending": "translucent_no_depth", "rgb": False}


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


class OwnedLayers:
    """The layers that one widget has added, each under a key of its choice. No other layer is touched."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = unwrap(viewer)
        self._layers: dict[Hashable, Layer] = {}
        self._names: dict[Hashable, tuple[str, str]] = {}  # as asked for, and as given

    def get(self, key: Hashable) -> Layer | None:
        """The layer under `key`, unless the user has deleted it."""
        self.prune()
        return self._layers.get(key)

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

        An update sets the data, placement and metadata, and keeps the look and any name that the user chose.
        """
        layer = self.get(key)
        if layer is not None and not _can_take(layer, data, state):
            self.remove(key)
            layer = None
        if layer is None:
            layer = Layer.create(data, {"name": self._free_name(name), **state}, kind)
            layers = self._viewer.layers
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
        asked, given = self._names[key]
        if name != asked and layer.name == given:
            layer.name = self._free_name(name)
            self._names[key] = (name, layer.name)
        return layer

    def remove(self, key: Hashable) -> None:
        if (layer := self.get(key)) is not None:
            del self._layers[key]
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
