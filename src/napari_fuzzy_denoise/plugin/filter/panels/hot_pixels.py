"""What recurs in a stack, maps of a camera's bad pixels, and repairing images with such a map."""

from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels, Layer

from ...._version import __version__
from ....engine.options import Progress
from ....filters.repair import find_hot_pixels, repair_pixels
from ....kernels.jit import Flags
from ...parts.controls import LayerMenu, button, column, row, say, text_label
from ...parts.plots import LINE_COLORS, ThemedPlot
from ...state.detections import Recurrence, find_recurrence
from ...state.layers import levels, placement, plane_placement
from ...state.messages import counted
from ...state.sources.source import Source
from ..dock import FilterDock
from .base import Panel, threshold_control


def _is_map(layer: Layer) -> bool:
    return isinstance(layer, Labels) and sum(size > 1 for size in layer.data.shape) <= 2


class HotPixelsPanel(Panel):
    def __init__(self, widget: FilterDock) -> None:
        super().__init__(widget)
        self.threshold, self.caption = threshold_control(), text_label()
        self.plot = ThemedPlot(self.viewer, 130)
        self.line = self.plot.item.plot(
            pen=LINE_COLORS[0], symbolBrush=LINE_COLORS[0], symbolPen=None, symbolSize=5
        )
        self.plot.set_labels(bottom="frame", left="% flagged")
        self.shares_button = button(
            "Plot frames",
            "The share of pixels flagged in each frame of the result.",
            partial(self.survey, False),
        )
        self.stack_button = button(
            "Map from stack",
            "Mark the pixels that were flagged in most frames: the camera's hot pixels.",
            partial(self.survey, True),
        )
        self.dark_button = button(
            "Map from dark frame",
            "Take the chosen image as a dark frame, or a stack of them, and mark the pixels that stand out.",
            self.map_dark_frame,
        )
        self.map = LayerMenu(
            self.viewer, _is_map, label="Map", help="A 2-D Labels layer that marks the bad pixels."
        )
        self.repair_button = button(
            "Repair the image with this map",
            "Replace only the marked pixels, in every plane, by the median of their good neighbours.",
            self.repair,
        )
        self.extend(
            [column(self.threshold, labels=True), row(self.shares_button, self.stack_button), self.plot]
        )
        self.extend([self.dark_button, column(self.map, labels=True), self.repair_button, self.caption])
        self.plot.native.hide()

    def survey(self, add_map: bool) -> None:
        outcome = self.widget.needed_outcome()

        def show(found: Recurrence) -> None:
            self.line.setData(np.arange(len(found.shares)), 100 * found.shares)
            self.plot.item.setYRange(0, 110 * found.shares.max() or 1)
            self.plot.native.show()
            say(self.caption, f"{counted(int(found.hot.sum()), 'pixel')} flagged in most frames.")
            if add_map:
                self._add_map(outcome.request.source, found.hot)

        self.widget.run(partial(find_recurrence, outcome, self.widget.map.value, self.threshold.value), show)

    def map_dark_frame(self) -> None:
        source = self.widget.form.source

        def show(hot: Flags) -> None:
            say(self.caption, f"{counted(int(hot.sum()), 'bad pixel')} in the dark frame.")
            self._add_map(source, hot)

        self.widget.run(
            lambda _: find_hot_pixels(source.image(), channel_axis=source.channel_axis, nodata=source.nodata),
            show,
        )

    def _add_map(self, source: Source, hot: Flags) -> None:
        layer, data = source.layer, hot.astype(np.uint8)
        state = plane_placement(layer)
        if source.plane_axes[0] != layer.ndim - 2:  # napari would put a 2-D layer on other axes
            shape = [size if axis in source.plane_axes else 1 for axis, size in enumerate(source.shape())]
            data, state = data.reshape(shape), placement(layer)
        self.map.value = self.add_labels(data, f"{layer.name} hot pixels", **state)

    def repair(self) -> None:
        source, marks = self.widget.form.source, self.map.value
        if marks is None:
            raise ValueError(
                "There is no map yet: make one from a stack or a dark frame, or open one as labels."
            )
        defects, plane = levels(marks)[0], tuple(source.shape()[axis] for axis in source.plane_axes)
        if [size for size in defects.shape if size > 1] != [size for size in plane if size > 1]:
            raise ValueError(
                f"The map is {defects.shape}, but the planes of {source.layer.name!r} are {plane}."
            )

        def work(progress: Progress) -> list[Any]:
            marked = np.asarray(defects).reshape(plane)
            repaired = repair_pixels(source.image(copy=True), marked, progress=progress, **source.keywords)
            return [repaired, *(source.image(level) for level in range(1, source.level_count))]

        def show(made: list[Any]) -> None:
            record = {"function": "repair_pixels", "version": __version__, "arguments": source.keywords}
            self.widget.display.show_repaired(
                source, made, {**record, **source.record, "defects": marks.name}
            )
            say(self.caption, f"Repaired the pixels of {marks.name} in every plane.")

        self.widget.run(work, show)
