"""The layers of one filter widget, and which of them are seen."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils import Colormap

from ...filters.registry import FilterInfo
from ...kernels.jit import Array
from .layers import METADATA_KEY, OwnedLayers, appearance, grid_of, part_placement, placement, role
from .overlays import overlay_data, overlay_look
from .results import Applied, Glance
from .sources.source import Source

_DIVERGING = [(0.35, 0.7, 1.0, 1.0), (0.1, 0.1, 0.1, 1.0), (1.0, 0.6, 0.1, 1.0)]
_APPLIED, _PREVIEWED = ("result", "membership"), ("preview", "preview membership")


class Display:
    """Shows results over their source. Set the attributes, then call `update_visibility`."""

    def __init__(self, viewer: ViewerModel, info: FilterInfo) -> None:
        self._viewer, self._info = viewer, info
        self.owned = OwnedLayers(viewer)
        self.sources: tuple[Image, ...] = ()
        self.shows_original = False
        self.shows_overlay = True
        self.map_index = 0
        self._covered: list[Layer] = []  # hidden here, and to be shown again
        self._preview_place: tuple[Any, ...] = ()

    def layer(self, part: str, source: Image | None = None) -> Layer | None:
        """The "result", "membership", "preview", "preview membership" or "removed noise" of a source."""
        source = source or next(iter(self.sources), None)
        return None if source is None else self.owned.get((part, source.unique_id))

    @property
    def has_result(self) -> bool:
        return self.layer("preview") is not None or self.layer("result") is not None

    def name(self, layer: Image, *words: str) -> str:
        return " ".join([layer.name, self._info.label, *words])

    def show_outcome(self, outcome: Applied) -> None:
        source = outcome.request.source
        for layer, data in _by_layer(source, outcome.results):
            metadata = self._metadata(layer, "result", outcome.request.record)
            state = {**placement(layer), **appearance(layer), "metadata": metadata}
            self._put("result", layer, data, name=self.name(layer), above=self._topmost(layer), **state)
        self.show_map(outcome)
        self._viewer.layers.selection.active = self.layer("result", source.layer)

    def show_map(self, outcome: Applied) -> None:
        for layer, levels in _by_layer(outcome.request.source, outcome.maps[self.map_index]):
            metadata = self._metadata(layer, "membership", outcome.request.record)
            state = {**placement(layer), **overlay_look(layer), "metadata": metadata}
            data = [overlay_data(layer, level) for level in levels]
            self._put("membership", layer, data, name=self.name(layer, *self._map_words), **state)

    def show_removed(self, source: Source, levels: list[Any], limit: float, *, show: bool) -> None:
        look = {"colormap": Colormap(_DIVERGING, name="blue to orange"), "contrast_limits": (-limit, limit)}
        for layer, data in _by_layer(source, levels):
            state = {
                **look,
                **placement(layer),
                "rgb": False,
                "metadata": self._metadata(layer, "removed noise"),
            }
            removed = self._put("removed noise", layer, data, name=self.name(layer, "removed noise"), **state)
            removed.visible |= show

    def show_repaired(self, source: Source, levels: list[Any], record: dict[str, Any]) -> None:
        for layer, data in _by_layer(source, levels):
            state = {
                **placement(layer),
                **appearance(layer),
                "metadata": self._metadata(layer, "result", record),
            }
            name, above = f"{layer.name} repaired", self._topmost(layer)
            repaired = self._put("repaired", layer, data, name=name, above=above, **state)
            for other in self._made_from(layer) + [layer] * _shines_through(layer):
                other.visible = other is repaired

    def show_preview(self, glance: Glance) -> None:
        assert glance.pixels is not None
        source, in_view, is_new = glance.request.source, glance.in_view, self.layer("preview") is None
        step = np.array(source.step(in_view.level))
        corner = np.array(source.index(in_view.position, 0, in_view.rows.start, in_view.columns.start)) * step
        corner[source.plane_axes] += (step[source.plane_axes] - 1) / 2  # pixel edges line up, not centres
        values, degrees = (
            glance.as_image(one) for one in (glance.pixels.values, glance.pixels.maps[self.map_index])
        )
        parts = zip(source.layers, source.split(values), source.split(degrees), strict=True)
        grids = [grid_of(layer) for layer in source.layers]
        place = (in_view.level, tuple(corner), values.shape, values.dtype, self.map_index, grids)
        with self._same_selection():
            for layer, part, degree in parts:
                overlay = overlay_data(layer, degree)
                if place != self._preview_place or not self._repaint_preview(layer, part, overlay):
                    self._put_preview(layer, part, overlay, part_placement(layer, corner, step))
        self._preview_place = place
        if is_new:
            self.update_visibility()

    def _put_preview(self, layer: Image, values: Array, overlay: Array, place: dict[str, Any]) -> None:
        """Copies, since `_repaint_preview` writes to them."""
        state = {**place, "metadata": self._metadata(layer, "preview")}
        name, above = self.name(layer, "preview"), self._topmost(layer)
        self._put("preview", layer, [values.copy()], name=name, above=above, **state, **appearance(layer))
        name = self.name(layer, "preview", *self._map_words)
        self._put("preview membership", layer, [overlay.copy()], name=name, **state, **overlay_look(layer))

    def _repaint_preview(self, layer: Image, *arrays: Array) -> bool:
        """In place: new data would have napari lay out the whole viewer, which is slower than filtering."""
        previews = [preview for part in _PREVIEWED if (preview := self.layer(part, layer)) is not None]
        if len(previews) < len(arrays):
            return False
        for preview, array in zip(previews, arrays, strict=True):
            preview.data[...] = array
            preview.refresh(thumbnail=False, highlight=False, extent=False)
        return True

    def match_preview(self) -> None:
        """Have the preview follow its source's contrast and colours."""
        for layer in self.sources:
            if (preview := self.layer("preview", layer)) is not None:
                for setting in ("contrast_limits", "gamma", "colormap"):
                    setattr(preview, setting, getattr(layer, setting))

    def remove_preview(self) -> None:
        keys = [(part, layer.unique_id) for layer in self.sources for part in _PREVIEWED]
        if any(self.owned.get(key) is not None for key in keys):
            with self._same_selection():
                for key in keys:
                    self.owned.remove(key)
            self.update_visibility()

    def update_visibility(self) -> None:
        """Show the preview if there is one, else the result, or the original; hide what would hide that."""
        wanted: dict[Layer, bool] = {}
        covered = []
        for source in self.sources:
            own = {part: self.layer(part, source) for part in _APPLIED + _PREVIEWED}
            picture, overlay = (own[part] for part in (_APPLIED if own["preview"] is None else _PREVIEWED))
            if picture is None:
                continue
            wanted |= {layer: False for layer in own.values() if layer is not None}
            others = [layer for layer in self._made_from(source) if layer not in wanted]
            if not self.shows_original:
                wanted |= {picture: True} | ({} if overlay is None else {overlay: self.shows_overlay})
                others += [source] * _shines_through(source)
            else:
                wanted[source] = True
            covered += [layer for layer in others if layer.visible or layer in self._covered]
        wanted = dict.fromkeys(self._covered, True) | wanted | dict.fromkeys(covered, False)
        self._covered = covered
        for layer, visible in wanted.items():
            if layer.visible != visible and layer in self._viewer.layers:
                layer.visible = visible

    def uncover(self) -> None:
        """Show again what was hidden for the sake of a result, once that is deleted."""
        if self._covered and not self.has_result:
            self.update_visibility()

    def follow(self, sources: tuple[Image, ...]) -> None:
        """Turn to other sources, and leave the results of the last ones on show."""
        if sources == self.sources:
            return
        self.remove_preview()
        if self.shows_original:
            self.shows_original = False
            self.update_visibility()
        self.sources, self._covered = sources, []

    @property
    def _map_words(self) -> tuple[str, ...]:
        names = self._info.method.map_names
        return (names[self.map_index], "membership") if len(names) > 1 else ("membership",)

    def _put(self, part: str, source: Image, levels: list[Any], **state: Any) -> Layer:
        data = levels if len(levels) > 1 else levels[0]
        is_new = self.layer(part, source) is None
        layer = self.owned.put((part, source.unique_id), data, multiscale=len(levels) > 1, **state)
        if is_new and "gamma" in state:  # it looks like its source, so its contrast slider reaches as far
            layer.contrast_limits_range = source.contrast_limits_range
        return layer

    def _metadata(self, source: Image, part: str, record: dict[str, Any] | None = None) -> dict[str, Any]:
        inherited = _copied(source.metadata) if part == "result" else {}
        return {
            **inherited,
            METADATA_KEY: {**(record or {}), "role": part, "source_id": str(source.unique_id)},
        }

    def _made_from(self, source: Image) -> list[Layer]:
        """The images that any widget of this plugin has made from `source`."""
        made = (layer for layer in self._viewer.layers if isinstance(layer, Image) and role(layer))
        return [
            layer for layer in made if layer.metadata[METADATA_KEY].get("source_id") == str(source.unique_id)
        ]

    def _topmost(self, source: Image) -> Layer:
        """Results go just above their source, not on top: there they would hide other channels."""
        return [source, *(layer for layer in self._made_from(source) if role(layer) == "result")][-1]

    @contextlib.contextmanager
    def _same_selection(self) -> Iterator[None]:
        """Someone who is drawing a region keeps their tool while previews come and go."""
        layers = self._viewer.layers
        selected = set(layers.selection)
        yield
        if (remaining := selected & set(layers)) and remaining != set(layers.selection):
            layers.selection = remaining


def _by_layer(source: Source, levels: list[Any]) -> Iterator[tuple[Image, list[Any]]]:
    parts = [source.split(level) for level in levels]
    return ((layer, [level[band] for level in parts]) for band, layer in enumerate(source.layers))


def _shines_through(source: Image) -> bool:
    """Whether the source would show in a result that looks like it and lies on it."""
    covers = source.blending in ("opaque", "translucent", "translucent_no_depth") and source.opacity == 1
    has_alpha = source.data.shape[-1] == 4 if source.rgb else source.colormap.colors[:, 3].min() < 1
    return bool(has_alpha or not covers)


def _copied(metadata: dict[str, Any]) -> dict[str, Any]:
    """Nested dicts and lists are copied. What else readers leave there, such as open files, is shared."""
    return {
        key: _copied(value) if type(value) is dict else copy.copy(value) if type(value) is list else value
        for key, value in metadata.items()
    }
