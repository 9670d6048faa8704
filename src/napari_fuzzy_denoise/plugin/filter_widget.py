"""The widget that every filter gets."""

import importlib
from functools import partial
from typing import Any, ClassVar

import numpy as np
from magicgui.widgets import CheckBox
from napari.components import ViewerModel
from napari.layers import Labels
from napari.utils.notifications import show_info
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..filters.registry import FilterInfo
from . import flip_key
from .controls import Fold, Menu, button, row, say, text_label
from .display import Display
from .dock import Dock
from .form import Form
from .live import Live
from .messages import reporting_errors, tooltip
from .overlays import RGB_LEGEND
from .panels.region import RegionPanel
from .request import Request
from .results import Outcome, apply, warm_up
from .sight import find_sight
from .tasks import COMPILING, TaskBar, Worker, is_compiling

# By module: each panel's class, heading and help. They are imported and built when first opened.
_PANELS = {
    "curve": ("CurvePanel", "Membership curve", "See where the noise lies, and drag the thresholds."),
    "inspector": ("InspectorPanel", "Inspect", "Values under the cursor, and the noise that was removed."),
    "detections": ("DetectionsPanel", "Detections", "Turn the map into labels or points, and visit them."),
    "hot_pixels": (
        "HotPixelsPanel",
        "Hot pixels",
        "Find a camera's bad pixels, and repair them in any image.",
    ),
    "export": ("ExportPanel", "Python and recipes", "Copy these settings as code, or save and load them."),
}
_MOVES = ("scale", "translate", "rotate", "shear", "affine", "units")
_DENSE = 0.2  # a map with a higher mean would hide the result
_PATIENCE_MS = 120


class FilterWidget(Dock):
    """Subclasses set `info`, from which all else follows. Each keyword's control is an attribute."""

    info: ClassVar[FilterInfo]
    shown_changed = Signal()  # the preview or the result has changed

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.form, self.display = Form(self.viewer, self.info), Display(self.viewer, self.info)
        self.region = RegionPanel(self.viewer)
        self.tasks, self._warm_up = TaskBar(), self.own(Worker())
        self.own(self.tasks.worker)
        self.live = Live(self, self.display, self._current_request)
        self._request: Request | None = None
        self._applying: Request | None = None
        self._outcomes: dict[Any, Outcome] = {}
        self._warm: set[np.dtype[Any]] = set()
        self._seen_array: tuple[Any, ...] = ()
        self._overlay_chosen = self._preview_seen = False
        self._busy_timer = QTimer(self.native)
        self._build()
        self._connect()
        self._on_source()

    def _build(self) -> None:
        names = self.info.method.map_names
        self.preview = CheckBox(
            text="Preview", tooltip=tooltip("Filter what you see, live, exactly as Apply will.")
        )
        self.overlay = CheckBox(
            text="Overlay", value=True, tooltip=tooltip("Mark what was judged to be noise.")
        )
        self.original = CheckBox(
            text=f"Original ({flip_key.KEY})",
            tooltip=tooltip(
                f"Flip between the source and the result. Or press {flip_key.KEY} over the image."
            ),
        )
        self.map = Menu(
            choices=[(f"Map of {name}", index) for index, name in enumerate(names)],
            help="What the overlay marks.",
        )
        self.apply_button = button(
            "Apply", "Filter the whole layer, and add the result and its map.", self.apply
        )
        self.apply_button.native.setStyleSheet("QPushButton { font-weight: bold; padding: 6px; }")
        self.status, self.report = text_label(), text_label()
        self.folds = {
            "more": Fold(
                "More settings", lambda: self.form.more, "Channels, no-data and rarely needed settings."
            ),
            "region": Fold("Region", lambda: self.region, "Filter only a region, or protect one."),
            **{
                name: Fold(title, partial(self._make_panel, name), help)
                for name, (_, title, help) in _PANELS.items()
            },
        }
        switches = row(self.preview, self.overlay, self.original)
        self.extend(
            [text_label(self.info.summary), self.form.main, switches, self.map, self.apply_button, self.tasks]
        )
        self.append_scrolling(self.status, self.report, *self.folds.values())
        for unused in (self.status, self.report, *[self.map] * (len(names) == 1)):
            unused.native.hide()

    def _make_panel(self, name: str) -> Any:
        return getattr(importlib.import_module(f".panels.{name}", __package__), _PANELS[name][0])(self)

    def _connect(self) -> None:
        self.form.changed.connect(self._on_change)
        self.form.source_changed.connect(self._on_source)
        self.region.changed.connect(self._on_change)
        self.preview.changed.connect(self._on_preview)
        self.overlay.changed.connect(self._on_overlay)
        self.original.changed.connect(self._on_switch)
        self.map.changed.connect(self._on_map)
        self.live.updated.connect(self._on_live)
        self.live.dismissed.connect(self._end_preview)
        self.tasks.cancelled.connect(self._on_cancelled)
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
    def outcome(self) -> Outcome | None:
        """What Apply last made of the chosen layer."""
        layer = self.form.layer.value
        return None if layer is None else self._outcomes.get(layer.unique_id)

    def needed_outcome(self) -> Outcome:
        if self.outcome is None:
            raise ValueError("There is no result yet: press Apply first.")
        return self.outcome

    def read_shown(self) -> Any:
        """The preview if there is one, else the result, else None: both can `read` part of a plane."""
        return self.live.last if self.display.layer("preview") is not None else self.outcome

    @property
    def idle(self) -> bool:
        return super().idle and not self.live.pending

    def apply(self) -> None:
        """Start filtering the whole layer."""
        try:
            request = self.request
            request.job()
        except ValueError:
            self.folds["more"].set_open(self.folds["more"].is_open or bool(self.form.layers))
            raise
        self._applying = request
        say(self.report, "")
        self.tasks.start(
            partial(apply, request, find_sight(self.viewer, request.source, 0)), self._on_outcome
        )

    def flip(self) -> None:
        """Change between the source and the result."""
        if self.display.has_result:
            self.original.value = not self.original.value

    def _on_outcome(self, outcome: Outcome) -> None:
        source, self._applying = outcome.request.source, None
        self._end_preview()
        self.display.follow(source.layers)
        self.display.show_outcome(outcome)
        self._outcomes[source.layer.unique_id] = outcome
        remarks = [outcome.report, self._choose_overlay(outcome.coverage[self.map.value])]
        self.original.value = False
        self._on_switch()
        say(self.report, " ".join(filter(None, [*remarks, RGB_LEGEND * (source.rgb and self.overlay.value)])))
        self._follow_source()
        self.shown_changed.emit()

    def _choose_overlay(self, coverage: float) -> str:
        if not self._overlay_chosen:
            self.overlay.value = coverage < _DENSE
            self._overlay_chosen = False  # that was not the user
        return (
            ""
            if self.overlay.value or self._overlay_chosen
            else "The overlay is off, as it would cover the image."
        )

    def _current_request(self) -> Request | None:
        self._follow_source()
        if not self.form.layers:
            self._warm_up_for(np.dtype(np.uint16))
            return None
        self._warm_up_for(self.form.layers[0].dtype)
        return self.request

    def _follow_source(self) -> None:
        if self.display.sources != self.form.layers:
            self.display.follow(self.form.layers)
            self.original.value = False
        self.original.enabled = self.display.has_result

    def _warm_up_for(self, dtype: np.dtype[Any]) -> None:
        if dtype not in self._warm and dtype.kind in "uif":
            self._warm.add(dtype)
            # Whatever goes wrong here goes wrong again, and is reported, when the user asks for a result.
            self._warm_up.start(partial(warm_up, self.info, dtype), lambda _: None, lambda _: None)

    def _on_change(self) -> None:
        self._request = None
        self.live.invalidate()

    def _on_source(self) -> None:
        layer = self.form.layer.value
        self._seen_array = () if layer is None else (layer.data.shape, layer.dtype)
        self.apply_button.enabled = layer is not None
        say(self.report, "" if self.outcome is None else self.outcome.report)
        self._on_change()
        self.shown_changed.emit()

    @reporting_errors()
    def _on_layer_event(self, event: Any) -> None:
        """napari's layer list passes on the events of every layer, besides its own."""
        layer, kind, marker = event.sources[0], event.type, self.region.layer.value
        if kind == "removed":
            self._on_removed(event.value)
        elif layer is marker and (
            kind in ("data", *_MOVES) or (kind in ("paint", "set_data") and isinstance(marker, Labels))
        ):
            self._on_change()
        elif any(layer is source for source in self.form.layers):
            if kind == "data" and self._seen_array != (
                self.form.layers[0].data.shape,
                self.form.layers[0].dtype,
            ):
                self.form.adopt_layer()
            elif kind == "data" or kind in _MOVES:
                self._on_change()
            elif kind in ("contrast_limits", "gamma", "colormap"):
                self.display.match_preview()

    def _on_removed(self, layer: Any) -> None:
        if self._applying is not None and layer in self._applying.source.layers and self.tasks.worker.busy:
            self.tasks.cancel()
            show_info(f"{self.info.label} was cancelled, since its layer was deleted.")
        self._outcomes = {
            key: outcome
            for key, outcome in self._outcomes.items()
            if layer not in outcome.request.source.layers
            and self.display.layer("result", outcome.request.source.layer)
        }
        self.display.uncover()
        self.live.schedule()

    def _on_cancelled(self) -> None:
        self._applying = None
        say(self.report, "Cancelled. No layer was changed.")

    def _on_preview(self, previewing: bool) -> None:
        self.live.set_previewing(previewing)
        self.original.value = False
        self._on_switch()

    def _end_preview(self) -> None:
        self.preview.value = False

    def _on_overlay(self) -> None:
        self._overlay_chosen = True
        self._on_switch()

    def _on_switch(self) -> None:
        self.display.shows_original, self.display.shows_overlay = self.original.value, self.overlay.value
        self.display.update_visibility()
        self.original.enabled = self.display.has_result
        if self.is_open:
            flip_key.take_key(self.viewer, self.flip)

    @reporting_errors()
    def _on_map(self, index: int) -> None:
        self.display.map_index = index
        if self.outcome is not None:
            self.display.show_map(self.outcome)
        self.live.redraw()
        self._overlay_chosen = self.overlay.value = True
        self._on_switch()
        self.shown_changed.emit()

    def _on_live(self) -> None:
        last, sight = self.live.last, self.live.sight
        self.form.show_automatic({} if last is None else last.automatic, sight.channel if sight else 0)
        if last is not None and last.pixels is not None and not self._preview_seen:
            self._choose_overlay(float(last.pixels.maps[self.map.value][:, ::7, ::7].mean()))
        self._preview_seen = last is not None and last.pixels is not None
        self.original.enabled = self.display.has_result
        self._show_status()
        self.shown_changed.emit()

    def _on_busy(self) -> None:
        if not self._busy_timer.isActive():
            self._busy_timer.start(_PATIENCE_MS)

    def _show_status(self) -> None:
        working = self.live.worker.busy or self._warm_up.busy
        if working and is_compiling():
            say(self.status, "" if self.tasks.worker.busy else COMPILING)
        elif self.live.worker.busy and self.live.previewing:
            say(self.status, "Working on the preview…")
        else:
            say(
                self.status,
                self.live.remark if self.form.layers else "Open an image, or try File > Open Sample.",
            )
        if not working:
            self._busy_timer.stop()

    def _on_close(self) -> None:
        self._end_preview()
        self.original.value = False
        self.live.stop()
        self._request = self._applying = None
        self._outcomes.clear()
        flip_key.release_key(self.viewer, self.flip)
