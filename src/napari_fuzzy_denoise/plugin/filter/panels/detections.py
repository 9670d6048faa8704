"""The map as labels or points, and a tour of the detections."""

from functools import partial
from typing import Any

import numpy as np

from ...parts.controls import button, column, row, say, text_label
from ...state.detections import Detections, find_detections, label_levels
from ...state.layers import placement
from ...state.messages import counted
from ...state.results import Applied
from ...state.seeing.colors import second_color
from ...state.seeing.view import go_to
from ...state.sources.visible_part import find_visible_part
from ..dock import FilterDock
from .base import Panel, threshold_control


class DetectionsPanel(Panel):
    def __init__(self, widget: FilterDock) -> None:
        super().__init__(widget)
        self.threshold, self.caption = threshold_control(), text_label()
        self.labels_button = button(
            "Add labels", "A Labels layer that is 1 at flagged pixels.", self.make_labels
        )
        self.points_button = button(
            "Add points",
            "One point for each group of touching flagged pixels, with its size, peak and membership. "
            "Layers > Visualize > Features Table lists and saves them.",
            self.make_points,
        )
        self.previous_button = button("◂ Stronger", "Go back one detection.", partial(self.step, -1))
        self.next_button = button(
            "Next ▸", "Visit the detections, the most changed first.", partial(self.step, 1)
        )
        self.extend([column(self.threshold, labels=True), row(self.labels_button, self.points_button)])
        self.extend([row(self.previous_button, self.next_button), self.caption])
        self._found: Detections | None = None
        self._found_for: tuple[Any, ...] = ()
        self._visited = -1

    @property
    def _question(self) -> tuple[Applied, int, float]:
        return self.widget.needed_outcome(), self.widget.map_index, self.threshold.value

    def make_labels(self) -> None:
        question = self._question
        layer = question[0].request.source.layer

        def add(levels: list[Any]) -> None:
            data = levels if len(levels) > 1 else levels[0]
            name = self.widget.display.name(layer, "labels")
            self.add_labels(data, name, layer, multiscale=len(levels) > 1, **question[0].placement(layer))

        self.widget.run(lambda _: label_levels(*question), add)

    def make_points(self, then_step: int = 0) -> None:
        question, key = self._question, self._key
        source = question[0].request.source

        def add(found: Detections) -> None:
            self._found, self._found_for, self._visited = found, key, -1
            self.widget.display.owned.put(
                ("detections", source.layer.unique_id),
                found.places,
                kind="points",
                name=self.widget.display.name(source.layer, "detections"),
                ndim=source.layer.ndim,
                features=found.features,
                size=7,
                face_color="transparent",
                border_color=[*second_color(self.viewer.layers, source.layer).rgb, 1],
                border_width=0.08,
                **placement(source.layer),
            )
            scope = " in the visible part of this plane" if source.is_lazy else ""
            held = len(found.places)
            kept = f"; the layer holds the {held:,} strongest" if found.total > held else ""
            say(self.caption, f"{counted(found.total, 'detection')}{scope}{kept}.")
            if then_step:
                self.step(then_step)

        self.widget.run(partial(find_detections, *question, find_visible_part(self.viewer, source, 0)), add)

    @property
    def _key(self) -> tuple[Any, ...]:
        outcome, *choices = self._question
        return (outcome.serial, *choices)

    def step(self, direction: int) -> None:
        """Centre the view on the next detection, or the one before."""
        if self._found is None or self._found_for != self._key:
            return self.make_points(then_step=direction)
        found = self._found
        layer = self.widget.needed_outcome().request.source.layer
        viewer = self.viewer
        if not len(found.places):
            return None
        visited = self._visited = int(np.clip(self._visited + direction, 0, len(found.places) - 1))
        go_to(viewer, layer, found.places[visited])
        points = self.widget.display.owned.get(("detections", layer.unique_id))
        if points is not None and len(points.data) == len(found.places):
            points.selected_data = {visited}
        size, peak, removed, membership = (
            found.features[name][visited] for name in ("size", "peak", "removed", "membership")
        )
        facts = (
            f"{counted(size, 'pixel')}, peak {peak:.5g} → {peak - removed:.5g}, membership {membership:.2f}"
        )
        say(self.caption, f"{visited + 1:,} of {found.total:,}: {facts}.")
