"""Keeping the marks of every visible map up to date with the view."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QTimer

from ...engine.options import Progress
from ...kernels.jit import Array
from ..state.layers import METADATA_KEY, grid_of, is_outside_memory, levels
from ..state.messages import reporting_errors
from ..state.owned import OwnedLayers
from ..state.seeing.marks import MarkWindow, draw_marks, find_window, is_map, map_color, marks_look
from ..state.seeing.selection import same_selection
from .tasks import Worker

_REST_MS = 30  # between two turns of a mouse wheel
_LAZY_REST_MS = 200  # a lazy map is filtered again for its marks, so they wait until browsing rests
_REDRAWING_EVENTS = ("data", "set_data", "paint", "colormap", "name")


@dataclass
class _Marked:
    """What is known of one map's marks."""

    drawn: tuple[Any, ...] = ()  # the window and the map's place
    is_stale: bool = True
    is_dismissed: bool = False  # the user has deleted them
    kept: tuple[Any, MarkWindow, Array] | None = None  # a lazy array's pixels, so that zooming reads none


class _Order(NamedTuple):
    layer: Layer
    marked: _Marked
    array: Any
    window: MarkWindow
    color: tuple[float, ...] | None

    def draw(self, progress: Progress) -> Array:
        kept, window = self.marked.kept, self.window
        if kept is not None and kept[0] is self.array and (index := window.within(kept[1])) is not None:
            values = kept[2][index]
        else:
            values = np.asarray(self.array[window.slices])
            self.marked.kept = (self.array, window, values) if is_outside_memory(self.array) else None
        return draw_marks(values, window, self.color, progress)


class MarkKeeper:
    """A map gets its layer of marks when it is first seen zoomed out. They show only while needed."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._owned = OwnedLayers(viewer)
        self._worker = Worker()
        self._marked: dict[Any, _Marked] = {}  # by the map's id
        self._is_drawing = False
        self._timer = QTimer()
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._refresh)

    @property
    def idle(self) -> bool:
        return self._worker.idle and not self._timer.isActive()

    def marks_of(self, layer: Layer) -> Layer | None:
        return self._owned.get(layer.unique_id)

    def schedule(self) -> None:
        shown = [layer for layer in self._viewer.layers if is_map(layer) and layer.visible]
        if not self._is_drawing and (shown or self._marked):
            is_lazy = any(is_outside_memory(levels(layer)[0]) for layer in shown)
            self._timer.start(_LAZY_REST_MS if is_lazy else _REST_MS)

    def notice(self, layer: Layer, kind: str) -> None:
        """Take note of one of a map's events."""
        if self._is_drawing or kind not in (*_REDRAWING_EVENTS, "visible", "opacity"):
            return
        if marked := self._marked.get(layer.unique_id):
            # napari announces a change in place, as of the preview, like any redraw.
            is_redraw = kind == "set_data" and is_outside_memory(levels(layer)[0])
            marked.is_stale |= kind in _REDRAWING_EVENTS and not is_redraw
            marked.is_dismissed &= kind != "data"
            if not layer.visible or (kind == "data" and is_outside_memory(levels(layer)[0])):
                self._show(layer, False)
        self.schedule()

    @reporting_errors()
    def _refresh(self) -> None:
        maps = {layer.unique_id: layer for layer in self._viewer.layers if is_map(layer)}
        for key in self._marked.keys() - maps.keys():
            del self._marked[key]
            with same_selection(self._viewer):
                self._owned.remove(key)
        orders = [order for layer in maps.values() if (order := self._order(layer))]
        if orders:
            work = partial(_draw_all, orders)
            # A map that cannot be read has already made napari complain.
            self._worker.start(work, partial(self._put_all, orders), lambda _: None)
        else:
            self._worker.cancel()

    def _order(self, layer: Layer) -> _Order | None:
        """None if there is nothing to draw anew."""
        window = find_window(self._viewer, layer) if layer.visible else None
        if window is None:
            self._show(layer, False)
            return None
        marked = self._marked.setdefault(layer.unique_id, _Marked())
        if marked.drawn and self.marks_of(layer) is None:
            marked.is_dismissed, marked.drawn = True, ()
        if marked.is_dismissed:
            return None
        if marked.drawn == (window, grid_of(layer)) and not marked.is_stale:
            self._show(layer, True)
            return None
        return _Order(layer, marked, levels(layer)[window.level], window, map_color(layer))

    def _put_all(self, orders: list[_Order], pictures: list[Array]) -> None:
        self._is_drawing = True  # adding a layer makes napari redraw the others
        try:
            with same_selection(self._viewer):
                for order, picture in zip(orders, pictures, strict=True):
                    if order.layer in self._viewer.layers:
                        self._put(order, picture)
        finally:
            self._is_drawing = False

    def _put(self, order: _Order, picture: Array) -> None:
        layer = order.layer
        marks = self.marks_of(order.layer)
        drawn = (order.window, grid_of(order.layer))
        name = f"{layer.name} marks"
        if marks is None or order.marked.drawn != drawn or not marks.name.startswith(name):
            state = {**marks_look(layer, order.window), "metadata": {METADATA_KEY: {"role": "marks"}}}
            self._owned.put(layer.unique_id, picture, name=name, above=layer, **state)
        elif not np.array_equal(marks.data, picture):  # in place, or napari would lay out the whole viewer
            marks.data[...] = picture
            marks.refresh(extent=False)
        order.marked.drawn = drawn
        order.marked.is_stale &= self._timer.isActive()  # then something has happened meanwhile
        self._show(layer, layer.visible)

    def _show(self, layer: Layer, visible: bool) -> None:
        if (marks := self.marks_of(layer)) is not None:
            for setting, value in (("visible", visible), ("opacity", layer.opacity)):
                if getattr(marks, setting) != value:
                    setattr(marks, setting, value)


def _draw_all(orders: list[_Order], progress: Progress) -> list[Array]:
    return [order.draw(progress) for order in orders]
