"""The layers of one filter widget, and which of them are seen."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils import Colormap

from ...filters.registry import FilterInfo
from ...kernels.jit import Array
from .freshness import fingerprint
from .layers import METADATA_KEY, appearance, grid_of, part_placement, role
from .overlays import overlay_data, overlay_look
from .owned import OwnedLayers
from .preview.glance import Glance
from .request import Request
from .results import Applied
from .seeing.covering import is_opaque, lying_over, made_from, place_for_result
from .seeing.selection import same_selection
from .sources.axes import plane_name
from .sources.origin import inherit_file
from .sources.source import Source

_DIVERGING = [(0.35, 0.7, 1.0, 1.0), (0.1, 0.1, 0.1, 1.0), (1.0, 0.6, 0.1, 1.0)]
_APPLIED = ("result", "membership")
_PREVIEWED = ("preview", "preview membership")


class Display:
    """Shows results over their source. Set the attributes, then call `update_visibility`.

    A source can have a result for the whole layer, one for a single plane, and a repair. The latest is shown.
    """

    def __init__(self, viewer: ViewerModel, info: FilterInfo) -> None:
        self._viewer, self._info = viewer, info
        self.owned = OwnedLayers(viewer)
        self.sources: tuple[Image, ...] = ()
        self.shows_original = False
        self.shows_overlay = True
        self.is_off_plane = False  # the result is of one plane, and the viewer shows another
        self.map_index = 0
        self.outcomes: list[Applied] = []  # the latest last
        self._covered: list[Layer] = []  # hidden here, and to be shown again
        self._preview_place: tuple[Any, ...] = ()

    def outcomes_of(self, source: Image | None) -> list[Applied]:
        return [one for one in self.outcomes if source in one.request.source.layers]

    def layer(self, part: str, source: Image | None = None) -> Layer | None:
        """The "result", "membership", "preview", "preview membership" or "removed noise" of a source."""
        source = source or next(iter(self.sources), None)
        return None if source is None else self.owned.get(self._key(part, source))

    def results(self, outcome: Applied) -> list[Layer]:
        """Its result layers that are still there."""
        keys = (self._key("result", layer, outcome) for layer in outcome.request.source.layers)
        return [layer for layer in map(self.owned.get, keys) if layer is not None]

    @property
    def has_result(self) -> bool:
        return self.layer("preview") is not None or self.layer("result") is not None

    def name(self, layer: Image, *words: str) -> str:
        return " ".join([layer.name, self._info.label, *words])

    def map_of(self, outcome: Applied) -> int:
        """Which of its maps is chosen. A repair has only one."""
        return min(self.map_index, len(outcome.maps) - 1)

    def show_outcome(self, outcome: Applied) -> None:
        request, layers = outcome.request, self._viewer.layers
        self.outcomes = [*(one for one in self.outcomes if not _replaces(request, one.request)), outcome]
        record = request.record
        for layer, data in _by_layer(request.source, outcome.results):
            state = {
                **outcome.placement(layer),
                **appearance(layer),
                "metadata": self._metadata(layer, "result", record),
            }
            above = place_for_result(layers, layer)
            result = self._put(
                "result", layer, data, name=self._result_name(layer, request), above=above, **state
            )
            result.metadata[METADATA_KEY]["fingerprint"] = fingerprint(result)
            inherit_file(result, layer)
        self.show_map(outcome)
        layers.selection.active = self.layer("result", request.source.layer)

    def show_map(self, outcome: Applied) -> None:
        request, layers = outcome.request, self._viewer.layers
        record = {key: value for key, value in request.record.items() if key != "out_of_date"}
        words = self._map_words if len(outcome.maps) > 1 else ("membership",)
        for layer, levels in _by_layer(request.source, outcome.maps[self.map_of(outcome)]):
            metadata = self._metadata(layer, "membership", record)
            state = {**outcome.placement(layer), **overlay_look(layers, layer), "metadata": metadata}
            data = [overlay_data(layer, level) for level in levels]
            name = " ".join([self._result_name(layer, request), *words])
            self._put("membership", layer, data, name=name, above=self._top_picture, **state)

    def show_removed(self, outcome: Applied, levels: list[Any], limit: float, *, show: bool) -> None:
        look = {"colormap": Colormap(_DIVERGING, name="blue to orange"), "contrast_limits": (-limit, limit)}
        for layer, data in _by_layer(outcome.request.source, levels):
            metadata = self._metadata(layer, "removed noise")
            state = {**look, **outcome.placement(layer), "rgb": False, "metadata": metadata}
            name = self.name(layer, "removed noise")
            above = self._viewer.layers[-1] if show else None
            removed = self._put("removed noise", layer, data, name=name, above=above, **state)
            removed.visible |= show

    def forget(self, removed: Layer) -> None:
        """Let go of what has lost its source or result, and show again what was hidden for its sake."""
        before = self.outcomes
        self.outcomes = [
            one for one in before if removed not in one.request.source.layers and self.results(one)
        ]
        if self._covered and (self.outcomes != before or not self.has_result):
            self.update_visibility()

    def show_preview(self, glance: Glance) -> None:
        assert glance.pixels is not None
        source = glance.request.source
        in_view = glance.in_view
        is_new = self.layer("preview") is None
        step = np.array(source.step(in_view.level))
        corner = np.array(source.index(in_view.position, 0, in_view.rows.start, in_view.columns.start)) * step
        corner[source.plane_axes] += (step[source.plane_axes] - 1) / 2  # pixel edges line up, not centres
        values, degrees = (
            glance.as_image(one) for one in (glance.pixels.values, glance.pixels.maps[self.map_index])
        )
        parts = zip(source.layers, source.split(values), source.split(degrees), strict=True)
        grids = [grid_of(layer) for layer in source.layers]
        place = (in_view.level, tuple(corner), values.shape, values.dtype, self.map_index, grids)
        with same_selection(self._viewer):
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
        name = self.name(layer, "preview")
        above = place_for_result(self._viewer.layers, layer)
        self._put("preview", layer, [values.copy()], name=name, above=above, **state, **appearance(layer))
        name = self.name(layer, "preview", *self._map_words)
        state = {**place, **overlay_look(self._viewer.layers, layer)}
        state["metadata"] = self._metadata(layer, "preview", {"is_map": True})
        self._put("preview membership", layer, [overlay.copy()], name=name, **state)

    def _repaint_preview(self, layer: Image, *arrays: Array) -> bool:
        """In place: new data would have napari lay out the whole viewer, which is slower than filtering."""
        previews = [preview for part in _PREVIEWED if (preview := self.layer(part, layer)) is not None]
        is_renamed = any(self.owned.is_renamed(self._key(part, layer)) for part in _PREVIEWED)
        if len(previews) < len(arrays) or is_renamed:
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
        keys = [self._key(part, layer) for layer in self.sources for part in _PREVIEWED]
        if any(self.owned.get(key) is not None for key in keys):
            with same_selection(self._viewer):
                for key in keys:
                    self.owned.remove(key)
            self.update_visibility()

    def update_visibility(self) -> None:
        """Show the preview if there is one, else the result, or the original; hide what would hide that."""
        wanted: dict[Layer, bool] = {}
        covered, layers = [], self._viewer.layers
        for source in self.sources:
            own = {part: self.layer(part, source) for part in _APPLIED + _PREVIEWED}
            picture, overlay = (own[part] for part in (_APPLIED if own["preview"] is None else _PREVIEWED))
            if picture is None:
                continue
            wanted |= {layer: False for layer in own.values() if layer is not None}
            others = [layer for layer in made_from(layers, source) if layer not in wanted]
            if not self.shows_original and not (self.is_off_plane and own["preview"] is None):
                wanted |= {picture: True} | ({} if overlay is None else {overlay: self.shows_overlay})
                others += [source] * (not is_opaque(source))
            else:
                wanted[source] = True
                others += [layer for layer in lying_over(layers, source) if layer not in self.sources]
            covered += [layer for layer in others if layer.visible or layer in self._covered]
        wanted = dict.fromkeys(self._covered, True) | wanted | dict.fromkeys(covered, False)
        self._covered = covered
        for layer, visible in wanted.items():
            if layer.visible != visible and layer in self._viewer.layers:
                layer.visible = visible

    def follow(self, sources: tuple[Image, ...]) -> None:
        """Turn to other sources, and leave the results of the last ones on show."""
        if sources == self.sources:
            return
        self.remove_preview()
        if self.shows_original or self.is_off_plane:
            self.shows_original = self.is_off_plane = False
            self.update_visibility()
        self.sources, self._covered = sources, []

    @property
    def _map_words(self) -> tuple[str, ...]:
        names = self._info.method.map_names
        return (names[self.map_index], "membership") if len(names) > 1 else ("membership",)

    def _put(self, part: str, source: Image, levels: list[Any], **state: Any) -> Layer:
        data = levels if len(levels) > 1 else levels[0]
        before = self.layer(part, source)
        layer = self.owned.put(self._key(part, source), data, multiscale=len(levels) > 1, **state)
        looks_like_source = "gamma" in state
        if layer is not before and looks_like_source:  # so its contrast slider reaches as far
            layer.contrast_limits_range = source.contrast_limits_range
        return layer

    def _metadata(self, source: Image, part: str, record: dict[str, Any] | None = None) -> dict[str, Any]:
        inherited = _copied(source.metadata) if part == "result" else {}
        return {
            **inherited,
            METADATA_KEY: {**(record or {}), "role": part, "source_id": str(source.unique_id)},
        }

    def _key(self, part: str, source: Image, outcome: Applied | None = None) -> tuple[Any, ...]:
        if part not in _APPLIED:
            return part, source.unique_id
        outcome = outcome or next(reversed(self.outcomes_of(source)), None)
        return part, source.unique_id, outcome and _kind(outcome.request)

    def _result_name(self, layer: Image, request: Request) -> str:
        if request.hot_pixels is not None:
            return f"{layer.name} repaired"
        if request.plane is None:
            return self.name(layer)
        return self.name(layer, f"({plane_name(request.source, request.plane)})")

    @property
    def _top_picture(self) -> Layer | None:
        """Maps lie over every picture, or other channels would tint them."""
        pictures = (one for one in reversed(self._viewer.layers) if isinstance(one, Image))
        return next(
            (one for one in pictures if role(one) not in ("membership", "marks", "removed noise")), None
        )


def _kind(request: Request) -> tuple[str, bool]:
    return request.info.name, request.plane is None


def _replaces(new: Request, old: Request) -> bool:
    return _kind(new) == _kind(old) and not set(new.source.layers).isdisjoint(old.source.layers)


def _by_layer(source: Source, levels: list[Any]) -> Iterator[tuple[Image, list[Any]]]:
    parts = [source.split(level) for level in levels]
    return ((layer, [level[band] for level in parts]) for band, layer in enumerate(source.layers))


def _copied(metadata: dict[str, Any]) -> dict[str, Any]:
    """Nested dicts and lists are copied. What else readers leave there, such as open files, is shared."""
    return {
        key: _copied(value) if type(value) is dict else copy.copy(value) if type(value) is list else value
        for key, value in metadata.items()
    }
