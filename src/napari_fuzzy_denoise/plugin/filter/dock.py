"""A filter's controls, preview and Apply. The folded panels build on it."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from magicgui.widgets import CheckBox
from napari.components import ViewerModel
from napari.layers import Labels, Layer
from napari.utils.notifications import show_info
from psygnal import Signal
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QApplication

from ...engine.options import Progress
from ...filters.registry import FilterInfo
from ..parts.controls import Fold, LayerMenu, button, notice_label, row, say, text_label
from ..parts.dock import Dock
from ..parts.tasks import COMPILING, TaskBar, Worker, is_compiling
from ..state.display import Display
from ..state.freshness import mark_out_of_date, reasons_out_of_date
from ..state.layers import PLACING_EVENTS
from ..state.messages import reporting_errors, tooltip
from ..state.overlays import RGB_LEGEND
from ..state.preview.glance import Glance
from ..state.request import Request
from ..state.results import Applied, apply, coverage, warm_up
from ..state.seeing.covering import why_unseen
from ..state.sources.visible_part import find_visible_part
from .form import Form
from .preview import LivePreview
from .region import RegionPanel
from .switches import OVERLAY_IS_OFF, Switches
from .verdict import VerdictPanel

_CHANGES = ("data", *PLACING_EVENTS)
_PATIENCE_MS = 120  # work that is over sooner is not mentioned
_OUT_OF_DATE = {
    "settings": "the settings have",
    "source": "its source has",
    "settings source": "the settings and its source have",
}


class FilterDock(Dock):
    """Subclasses set `info`, from which all else follows. Each keyword's control is an attribute."""

    info: ClassVar[FilterInfo]
    shown_changed = Signal()  # the preview or the result has changed

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._request: Request | None = None
        self._applying: Request | None = None
        self._warm: set[tuple[np.dtype[Any], bool]] = set()
        self._preview_seen = False
        self.form, self.display = Form(self.viewer, self.info), Display(self.viewer, self.info)
        self.region = RegionPanel(self.viewer)
        switches = self.switches = Switches(self.viewer, self.display, self.info.method.map_names)
        self.preview, self.overlay = switches.preview, switches.overlay
        self.original, self.map = switches.original, switches.map
        self.apply_button = button("Apply", "Filter the whole layer; add the result and its map.", self.apply)
        self.apply_button.native.setStyleSheet("QPushButton { font-weight: bold; padding: 6px; }")
        self.plane_only = CheckBox(
            text="This plane only",
            tooltip=tooltip(
                "Apply to the plane on show, exactly as to the stack. It gets a layer of its own."
            ),
        )
        self.hot_map = LayerMenu(
            self.viewer,
            _is_plane_of_labels,
            label="Map",
            help="A 2-D Labels layer that marks the bad pixels.",
        )
        self.tasks, self.report, self.status = TaskBar(), text_label(), text_label()
        self.notice, self.verdict = notice_label(), VerdictPanel(self)
        self.folds = self._make_folds()
        self.extend([text_label(self.info.summary), self.form.main, self.form.stack_note])
        self.extend([self.form.image.question, switches])
        self.extend([row(self.apply_button, self.plane_only), self.tasks])
        self.append_scrolling(self.notice, self.report, self.status, self.verdict, *self.folds.values())
        self.own(self.tasks.worker)
        self._warm_up, self._busy_timer = self.own(Worker()), QTimer(self.native)
        self.live = LivePreview(self, self.display, self._current_request)
        self._connect()
        self._on_source()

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
        self.overlay.changed.connect(self._on_overlay)
        self.live.updated.connect(self._on_live)
        self.live.dismissed.connect(self._end_preview)
        self.tasks.cancelled.connect(self._on_cancelled)
        self.tasks.worker.busy_changed.connect(self._forget_run)
        self.closed.connect(self._on_close)
        self._busy_timer.timeout.connect(self._show_status)
        for worker in (self.live.worker, self._warm_up):
            worker.busy_changed.connect(self._on_busy)
        self.listen(self.viewer.layers.events, self._on_layer_event)
        self.listen(self.viewer.dims.events.point, self._follow_plane)
        self.listen(self.watch.checked, self._show_notice)
        self.follow_selection(self.form.layer)
        self.fronted.connect(self._on_fronted)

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
            self.hot_map.reset_choices()

    @property
    def request(self) -> Request:
        """What the controls say now. Raises ValueError if they make no sense."""
        if self._request is None:
            source = self.form.source
            self._request = Request(self.info, source, self.form.settings, self.region.region(source))
        return self._request

    @property
    def outcome(self) -> Applied | None:
        """What Apply, or a repair, last made of the chosen layer."""
        return next(reversed(self.display.outcomes_of(self.form.layer.value)), None)

    def needed_outcome(self) -> Applied:
        if self.outcome is None:
            raise ValueError("There is no result yet: press Apply first.")
        return self.outcome

    @property
    def on_show(self) -> Glance | Applied | None:
        """The preview if there is one, else the result."""
        return self.live.last if self.display.layer("preview") is not None else self.outcome

    @property
    def map_index(self) -> int:
        """Which map of the result the panels use."""
        return self.map.value if self.outcome is None else self.display.map_of(self.outcome)

    @property
    def idle(self) -> bool:
        return super().idle and not self.live.pending

    def apply(self) -> None:
        """Start filtering the layer, in place of any run under way."""
        try:
            request = self.request
            request.job()
        except ValueError:
            self.folds["more"].set_open()  # where the cure usually is
            raise
        self._start(request, self.plane_only.value and request.source.is_stack)

    def repair(self) -> None:
        """Start repairing the pixels of the hot-pixel map."""
        self._refuse_during_apply()
        self._start(Request.repair(self.form.source, self.hot_map.value), plane_only=False)

    def _start(self, request: Request, plane_only: bool) -> None:
        self._warm_up.cancel()  # the run compiles just what it needs
        in_view = find_visible_part(self.viewer, request.source, 0)
        request = request.started(in_view.position if plane_only else None)
        unseen = why_unseen(self.viewer.layers, request.source.layer)
        self.tasks.start(partial(apply, request, in_view), partial(self._on_outcome, unseen))
        self._applying = request
        self._dim_report(True)  # not cleared, or all below it would move

    def run(self, work: Callable[[Progress], Any], on_done: Callable[[Any], object]) -> None:
        """Run a panel's work with progress and Cancel."""
        self._refuse_during_apply()
        self.tasks.start(work, on_done)

    def _refuse_during_apply(self) -> None:
        """Other work must not cost the user a long Apply."""
        if self._applying is not None:
            raise ValueError("Apply is still running: wait for it, or cancel it.")

    def _dim_report(self, is_dim: bool) -> None:
        self.report.enabled = self.verdict.enabled = not is_dim

    def _on_outcome(self, unseen: str, outcome: Applied) -> None:
        source = outcome.request.source
        self._end_preview()
        self.display.follow(source.layers)
        self.switches.suit_map(outcome.changed_by_map)
        self.display.show_outcome(outcome)
        covered = outcome.coverage[self.display.map_of(outcome)]
        remark = self.switches.suit_overlay(covered)
        legend = RGB_LEGEND if source.rgb and self.overlay.value and outcome.changed else ""
        # The user may have turned to another image meanwhile.
        was_unseen = bool(unseen) or outcome is not self.outcome
        which = f"Filtered {source.layer.name!r}, which was not on show." if was_unseen else ""
        say(self.report, "\n".join(filter(None, [which, outcome.report, remark or legend])))
        self._follow_plane()
        self.switches.show_result()
        self._follow_source()
        self.watch.check_soon(outcome.request.layers)  # they may have changed during the run
        self._on_shown()

    def _on_shown(self) -> None:
        self.verdict.follow(self.outcome)
        self._show_notice()
        self._show_status()
        self.shown_changed.emit()

    def _follow_plane(self) -> None:
        """Beside a result of one plane, the source shows in the others."""
        outcome = self.outcome
        is_off = outcome is not None and outcome.request.plane is not None
        if outcome is not None and is_off:
            is_off = not outcome.has(find_visible_part(self.viewer, outcome.request.source, 0).position)
        if is_off != self.display.is_off_plane:
            self.display.is_off_plane = is_off
            self.display.update_visibility()

    def _staleness(self) -> str:
        """A key of `_OUT_OF_DATE`, or empty. Marks the chosen layer's results whose settings have changed."""
        reasons: list[str] = []
        for outcome in self.display.outcomes_of(self.form.layer.value):
            differs = outcome.request.hot_pixels is None and outcome.request.choices != self._choices()
            for layer in self.display.results(outcome):
                mark_out_of_date(layer, "settings", differs)
                reasons = reasons_out_of_date(layer)
        return " ".join(reasons)

    def _choices(self) -> tuple[Any, ...]:
        try:
            return self.request.choices
        except ValueError:
            return ()

    def _show_notice(self) -> None:
        is_dragging = QApplication.mouseButtons() != Qt.MouseButton.NoButton
        if is_dragging:  # a new line would shift what is being dragged
            return self.watch.check_soon()
        layer, outcome, stale = self.form.layer.value, self.outcome, self._staleness()
        lines = [] if layer is None else [why_unseen(self.viewer.layers, layer)]
        if outcome is not None and stale:
            again = "Press Apply" if outcome.request.hot_pixels is None else "Repair the image"
            lines.append(f"The result is out of date: {_OUT_OF_DATE[stale]} changed. {again} again.")
        say(self.notice, " ".join(filter(None, lines)))

    def _on_fronted(self, is_in_front: bool) -> None:
        if is_in_front:
            self.form.image.catch_up()
            self.switches.take_key()
        else:  # or its preview would cover what the widget in front shows
            self._end_preview()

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
        self.watch.check_soon()

    def _on_source(self) -> None:
        self.live.forget_image()
        self.apply_button.enabled = bool(self.form.layers)
        self.plane_only.native.setVisible(self.form.is_stack)
        say(self.report, "" if self.outcome is None else self.outcome.report)
        self._on_change()
        self._on_shown()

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
                self.live.forget_image()
                self.form.notice_new_array()
                self._on_change()
            elif kind in ("contrast_limits", "gamma", "colormap"):
                self.display.match_preview()

    def _on_removed(self, layer: Any) -> None:
        if self._applying is not None and layer in self._applying.source.layers:
            self.tasks.cancel()
            show_info(f"{self.info.label} was cancelled, since its layer was deleted.")
        before = self.outcome
        self.display.forget(layer)
        if self.outcome is not before:
            say(self.report, "" if self.outcome is None else self.outcome.report)
            self.verdict.follow(self.outcome)
        self.live.schedule()

    def _forget_run(self) -> None:
        self._applying = None
        self._dim_report(False)

    def _on_cancelled(self) -> None:
        say(self.report, "Cancelled. No layer was changed.")

    def _on_preview(self, previewing: bool) -> None:
        self.live.set_previewing(previewing)
        self.switches.show_result()

    def _end_preview(self) -> None:
        self.preview.value = False

    def _on_overlay(self, is_on: bool) -> None:
        if is_on:
            say(self.report, self.report.value.removesuffix(f"\n{OVERLAY_IS_OFF}"))

    @reporting_errors()
    def _on_map(self, index: int) -> None:
        self.display.map_index = index
        self._draw_map()
        self.overlay.value = True
        self.switches.show_result()
        self.shown_changed.emit()

    def _draw_map(self) -> None:
        if self.outcome is not None:
            self.display.show_map(self.outcome)
        self.live.redraw()
        self.display.update_visibility()

    def _on_live(self) -> None:
        last, in_view = self.live.last, self.live.in_view
        self.form.show_automatic({} if last is None else last.automatic, in_view.channel if in_view else 0)
        pixels = None if last is None else last.pixels
        if last is not None and pixels is not None and not self._preview_seen:
            if self.switches.suit_map([int(np.count_nonzero(degree)) for degree in pixels.maps]):
                self._draw_map()
            self.switches.suit_overlay(coverage(pixels.maps[self.map.value]) / last.filtered_share)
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
            say(self.status, " ".join(filter(None, [self._finding(), self.live.remark])))
        else:
            say(self.status, "Open an image, or try File > Open Sample.")
        if not working:
            self._busy_timer.stop()

    def _finding(self) -> str:
        """What the filter finds in the plane on show, which is also what Apply went by there."""
        last, shown = self.live.last, self.on_show
        if last is None or last.request.source.layers != self.form.layers:
            return ""
        is_repair = shown is not None and shown.request.hot_pixels is not None
        return "" if is_repair else last.finding

    def _on_close(self) -> None:
        self._end_preview()
        self.switches.release()
        self.live.stop()
        self._request = None
        self.display.follow(())
        self.display.outcomes.clear()
        self.verdict.follow(None)


def _is_plane_of_labels(layer: Layer) -> bool:
    return isinstance(layer, Labels) and sum(size > 1 for size in layer.data.shape) <= 2
