"""A filter's controls, preview and Apply. The folded panels build on it."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels
from napari.utils.notifications import show_info
from psygnal import Signal
from qtpy.QtCore import QTimer

from ...engine.options import Progress
from ...filters.registry import FilterInfo
from ..parts.controls import Fold, button, say, text_label
from ..parts.dock import Dock
from ..parts.tasks import COMPILING, TaskBar, Worker, is_compiling
from ..state.display import Display
from ..state.messages import reporting_errors
from ..state.overlays import RGB_LEGEND
from ..state.request import Request
from ..state.results import Applied, Glance, apply, coverage, warm_up
from ..state.sources.visible_part import find_visible_part
from .form import Form
from .preview import LivePreview
from .region import RegionPanel
from .switches import Switches

_CHANGES = ("data", "scale", "translate", "rotate", "shear", "affine", "units")
_PATIENCE_MS = 120  # work that is over sooner is not mentioned


class FilterDock(Dock):
    """Subclasses set `info`, from which all else follows. Each keyword's control is an attribute."""

    info: ClassVar[FilterInfo]
    shown_changed = Signal()  # the preview or the result has changed

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._request: Request | None = None
        self._applying: Request | None = None
        self._outcomes: dict[Any, Applied] = {}  # by source layer
        self._warm: set[tuple[np.dtype[Any], bool]] = set()
        self._preview_seen = False
        self.form, self.display = Form(self.viewer, self.info), Display(self.viewer, self.info)
        self.region = RegionPanel(self.viewer)
        switches = self.switches = Switches(self.viewer, self.display, self.info.method.map_names)
        self.preview, self.overlay = switches.preview, switches.overlay
        self.original, self.map = switches.original, switches.map
        self.apply_button = button("Apply", "Filter the whole layer; add the result and its map.", self.apply)
        self.apply_button.native.setStyleSheet("QPushButton { font-weight: bold; padding: 6px; }")
        self.tasks, self.report, self.status = TaskBar(), text_label(), text_label()
        self.folds = self._make_folds()
        self.extend([text_label(self.info.summary), self.form.main, switches, self.apply_button, self.tasks])
        self.append_scrolling(self.report, self.status, *self.folds.values())
        self.own(self.tasks.worker)
        self._warm_up, self._busy_timer = self.own(Worker()), QTimer(self.native)
        self.live = LivePreview(self, self.display, self._current_request)
        self._connect()
        self._on_source()
        self._show_status()

    def _make_folds(self) -> dict[str, Fold]:
        return {
            "more": Fold("More settings", lambda: self.form.more, "Channels, no-data and rarer settings."),
            "region": Fold("Region", lambda: self.region, "Filter only a region, or protect one."),
        }

    def _connect(self) -> None:
        self.form.changed.connect(self._on_change)
        self.form.source_changed.connect(self._on_source)
        self.form.tuned.connect(self.live.hurry)
        self.region.changed.connect(self._on_change)
        self.preview.changed.connect(self._on_preview)
        self.map.changed.connect(self._on_map)
        self.live.updated.connect(self._on_live)
        self.live.dismissed.connect(self._end_preview)
        self.tasks.cancelled.connect(self._on_cancelled)
        self.tasks.worker.busy_changed.connect(self._forget_run)
        self.closed.connect(self._on_close)
        self._busy_timer.timeout.connect(self._show_status)
        for worker in (self.live.worker, self._warm_up):
            worker.busy_changed.connect(self._on_busy)
        self.listen(self.viewer.layers.events, self._on_layer_event)

    def __getattr__(self, name: str) -> Any:
        form = self.__dict__.get("form")
        if form is not None and name in form.controls:
            return form.controls[name]
        return super().__getattr__(name)

    def reset_choices(self, *_: Any) -> None:
        super().reset_choices()
        if "live" in self.__dict__ and self.is_open:  # folded parts have no parent yet to pass this on
            self.form.bands.reset_choices()
            self.region.reset_choices()

    @property
    def request(self) -> Request:
        """What the controls say now. Raises ValueError if they make no sense."""
        if self._request is None:
            source = self.form.source
            self._request = Request(self.info, source, self.form.settings, self.region.region(source))
        return self._request

    @property
    def outcome(self) -> Applied | None:
        """What Apply last made of the chosen layer."""
        layer = self.form.layer.value
        return None if layer is None else self._outcomes.get(layer.unique_id)

    def needed_outcome(self) -> Applied:
        if self.outcome is None:
            raise ValueError("There is no result yet: press Apply first.")
        return self.outcome

    @property
    def on_show(self) -> Glance | Applied | None:
        """The preview if there is one, else the result."""
        return self.live.last if self.display.layer("preview") is not None else self.outcome

    @property
    def idle(self) -> bool:
        return super().idle and not self.live.pending

    def apply(self) -> None:
        """Start filtering the whole layer, in place of any run under way."""
        try:
            request = self.request
            request.job()
        except ValueError:
            self.folds["more"].set_open()  # where the cure usually is
            raise
        self._warm_up.cancel()  # the run compiles just what it needs
        say(self.report, "")
        in_view = find_visible_part(self.viewer, request.source, 0)
        self.tasks.start(partial(apply, request, in_view), self._on_outcome)
        self._applying = request

    def run(self, work: Callable[[Progress], Any], on_done: Callable[[Any], object]) -> None:
        """Run a panel's work with progress and Cancel. It must not cost the user a long Apply."""
        if self._applying is not None:
            raise ValueError("Apply is still running: wait for it, or cancel it.")
        self.tasks.start(work, on_done)

    def _on_outcome(self, outcome: Applied) -> None:
        source = outcome.request.source
        self._end_preview()
        self.display.follow(source.layers)
        self.display.show_outcome(outcome)
        self._outcomes[source.layer.unique_id] = outcome
        remark = self.switches.suit_overlay(outcome.coverage[self.map.value])
        legend = RGB_LEGEND if source.rgb and self.overlay.value and outcome.coverage[self.map.value] else ""
        say(self.report, f"{outcome.report} {remark or legend}".strip())
        self.switches.show_result()
        self._follow_source()
        self.shown_changed.emit()

    def _current_request(self) -> Request | None:
        self._follow_source()
        if not self.form.layers:
            self._warm_up_for(np.dtype(np.uint16), self.info.method.joins_channels)
            return None
        self._warm_up_for(self.form.layers[0].dtype, self.request.source.channel_axis is not None)
        return self.request

    def _follow_source(self) -> None:
        if self.display.sources != self.form.layers:
            self.display.follow(self.form.layers)
            self.original.value = False
        self.switches.enable_flip()

    def _warm_up_for(self, dtype: np.dtype[Any], has_channels: bool) -> None:
        if (dtype, has_channels) not in self._warm and dtype.kind in "uif" and self._applying is None:
            self._warm.add((dtype, has_channels))
            # Whatever goes wrong here goes wrong again, and is reported, when the user asks for a result.
            work = partial(warm_up, self.info, dtype, has_channels)
            self._warm_up.start(work, lambda _: None, lambda _: None)

    def _on_change(self) -> None:
        self._request = None
        self.live.invalidate()

    def _on_source(self) -> None:
        self.apply_button.enabled = bool(self.form.layers)
        say(self.report, "" if self.outcome is None else self.outcome.report)
        self._on_change()
        self.shown_changed.emit()

    @reporting_errors()
    def _on_layer_event(self, event: Any) -> None:
        """napari's layer list passes on the events of every layer, besides its own."""
        layer, kind = event.sources[0], event.type
        if kind == "removed":
            self._on_removed(event.value)
        elif layer is self.region.layer.value:
            # Undoing a brush stroke announces itself only as a redraw.
            if kind in _CHANGES or (kind in ("paint", "set_data") and isinstance(layer, Labels)):
                self._on_change()
        elif any(layer is source for source in self.form.layers):
            if kind in _CHANGES:
                self.form.notice_new_array()
                self._on_change()
            elif kind in ("contrast_limits", "gamma", "colormap"):
                self.display.match_preview()

    def _on_removed(self, layer: Any) -> None:
        if self._applying is not None and layer in self._applying.source.layers:
            self.tasks.cancel()
            show_info(f"{self.info.label} was cancelled, since its layer was deleted.")
        for key, outcome in list(self._outcomes.items()):
            source = outcome.request.source
            if layer in source.layers or self.display.layer("result", source.layer) is None:
                del self._outcomes[key]
        self.display.uncover()
        self.live.schedule()

    def _forget_run(self) -> None:
        self._applying = None

    def _on_cancelled(self) -> None:
        say(self.report, "Cancelled. No layer was changed.")

    def _on_preview(self, previewing: bool) -> None:
        self.live.set_previewing(previewing)
        self.switches.show_result()

    def _end_preview(self) -> None:
        self.preview.value = False

    @reporting_errors()
    def _on_map(self, index: int) -> None:
        self.display.map_index = index
        if self.outcome is not None:
            self.display.show_map(self.outcome)
        self.live.redraw()
        self.overlay.value = True
        self.switches.show_result()
        self.shown_changed.emit()

    def _on_live(self) -> None:
        last, in_view = self.live.last, self.live.in_view
        self.form.show_automatic({} if last is None else last.automatic, in_view.channel if in_view else 0)
        pixels = None if last is None else last.pixels
        if pixels is not None and not self._preview_seen:
            self.switches.suit_overlay(coverage(pixels.maps[self.map.value]))
        self._preview_seen = pixels is not None
        self.switches.enable_flip()
        self._show_status()
        self.shown_changed.emit()

    def _on_busy(self) -> None:
        self._busy_timer.start(_PATIENCE_MS)

    def _show_status(self) -> None:
        working = self.live.worker.busy or self._warm_up.busy
        self.switches.show_working(self.live.worker.busy and self.live.previewing)
        if working and is_compiling():
            say(self.status, "" if self.tasks.worker.busy else COMPILING)  # the task bar says it too
        elif self.form.layers:
            say(self.status, self.live.remark)
        else:
            say(self.status, "Open an image, or try File > Open Sample.")
        if not working:
            self._busy_timer.stop()

    def _on_close(self) -> None:
        self._end_preview()
        self.switches.release()
        self.live.stop()
        self._request = None
        self._outcomes.clear()
