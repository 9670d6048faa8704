"""The pixel under the cursor, before and after, and the noise that was removed."""

import itertools
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QLabel, QSizePolicy

from ....engine.job import FilteredPart
from ...parts.controls import button, text_label
from ...parts.tasks import Worker
from ...state.messages import plain_sentence
from ...state.removed import removed_levels
from ...state.results import Applied
from ...state.seeing.view import world_to_data
from ...state.sources.source import Source
from ...state.sources.visible_part import find_visible_part
from ..dock import FilterDock
from .base import Panel

_RADIUS = 2
_MOST_CHANNELS = 4


def _as_digits(value: Any) -> str:
    return str(value) if isinstance(value, np.integer) else f"{value:.5g}"


class InspectorPanel(Panel):
    def __init__(self, widget: FilterDock) -> None:
        super().__init__(widget)
        self.reading, self.caption = text_label(), text_label()
        self.removed_button = button(
            "Add the removed noise as a layer",
            "Source minus result: orange where the filter darkened, blue where it brightened. "
            "Structure that shows in it was lost. For RGB, the channel that changed most.",
            self.add_removed_noise,
        )
        self.append(self.reading)
        grid = QGridLayout()
        grid.setSpacing(1)
        self.cells = {
            offset: QLabel() for offset in itertools.product(range(-_RADIUS, _RADIUS + 1), repeat=2)
        }
        for (y, x), cell in self.cells.items():
            cell.setAlignment(Qt.AlignmentFlag.AlignCenter)
            cell.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            grid.addWidget(cell, y + _RADIUS, x + _RADIUS)
        self.extend([self.caption, self.removed_button])
        self.native.layout().insertLayout(1, grid)
        self._worker = widget.own(Worker())
        self._removed_from = -1
        widget.listen(self.viewer.cursor.events.position, self._follow)
        widget.shown_changed.connect(self._on_shown)
        widget.folds["inspector"].toggled.connect(self._follow)

    def _on_shown(self) -> None:
        self._follow()
        outcome = self.widget.outcome
        is_stale = outcome is not None and outcome.serial != self._removed_from
        if is_stale and self.widget.display.layer("removed noise") and not self.widget.tasks.worker.busy:
            self.add_removed_noise(show=False)

    def _follow(self) -> None:
        if not self.is_open:
            return
        shown = self.widget.on_show
        if shown is None:
            return self._clear("Turn on Preview or press Apply, then point at the image.")
        if self.viewer.dims.ndisplay == 3:
            return self._clear("The inspector needs the 2-D view.")
        source = shown.request.source
        under_cursor = world_to_data(self.viewer, source.layer, self.viewer.cursor.position)
        index = np.rint(under_cursor).astype(int).tolist()
        if not all(0 <= place < size for place, size in zip(index, source.shape(), strict=True)):
            return self._clear("Point at the image.")
        position = tuple(index[axis] for axis in source.stack_axes)
        if isinstance(shown, Applied) and not shown.has(position):
            return self._clear("This plane was not filtered.")
        spans = [
            slice(max(index[axis] - _RADIUS, 0), min(index[axis] + _RADIUS + 1, source.shape()[axis]))
            for axis in source.plane_axes
        ]
        draw = partial(self._draw, source, index)
        self._worker.start(
            lambda _: shown.read(position, *spans), draw, lambda error: self._clear(plain_sentence(error))
        )

    def _clear(self, text: str) -> None:
        self._worker.cancel()
        self.reading.value, self.caption.value = text, ""
        for cell in self.cells.values():
            cell.hide()

    def _draw(self, source: Source, index: list[int], region: FilteredPart | None) -> None:
        if region is None:
            return self._clear("The preview has no exact values here: zoom in.")
        row, column = (index[axis] for axis in source.plane_axes)
        y, x = min(row, _RADIUS), min(column, _RADIUS)
        degrees = region.maps[min(self.widget.map.value, len(region.maps) - 1)]
        strongest = np.argsort(-degrees[: len(degrees) - source.has_alpha, y, x], kind="stable").tolist()
        channels = strongest[:_MOST_CHANNELS] if source.slider_axis is None else [index[source.slider_axis]]
        lines = [f"Row {row}, column {column}"]
        for channel in sorted(channels):
            before, after = region.source[channel, y, x], region.values[channel, y, x]
            change = f"{_as_digits(before)} → {_as_digits(after)}"
            name = f"{_channel_name(source, channel)}: " if len(channels) > 1 else ""
            lines.append(f"{name}{change}, membership {degrees[channel, y, x]:.2f}")
        self.reading.value = "\n".join(lines)
        which = f" of {_channel_name(source, channels[0])}" if len(channels) > 1 else ""
        self.caption.value = f"The source's values{which}, tinted by membership."
        for (down, across), cell in self.cells.items():
            place = (channels[0], y + down, x + across)
            inside = all(0 <= at < size for at, size in zip(place, degrees.shape, strict=True))
            tint = f"rgba(255, 26, 204, {round(150 * degrees[place])})" if inside else "transparent"
            border = "#56B4E9" if down == across == 0 else "rgba(128, 128, 128, 70)"
            cell.setText(_as_digits(region.source[place]) if inside else "")
            cell.setStyleSheet(
                f"background: {tint}; border: 1px solid {border}; padding: 2px 0; font-size: 11px;"
            )
            cell.show()

    def add_removed_noise(self, show: bool = True) -> None:
        outcome = self.widget.needed_outcome()
        in_view = find_visible_part(self.viewer, outcome.request.source, 0)

        def add(made: tuple[list[Any], float]) -> None:
            self._removed_from = outcome.serial
            self.widget.display.show_removed(outcome, *made, show=show)

        self.widget.run(partial(removed_levels, outcome, in_view), add)


def _channel_name(source: Source, channel: int) -> str:
    return ("red", "green", "blue", "fourth")[channel] if source.rgb else source.layers[channel].name
