"""Following the viewer: the estimate for the current plane and, with Preview on, its filtered pixels."""

from collections.abc import Callable
from functools import partial

from psygnal import Signal
from qtpy.QtCore import QTimer

from ..parts.dock import Dock
from ..parts.tasks import Worker
from ..state.display import Display
from ..state.messages import plain_sentence, reporting_errors
from ..state.preview.glance import Glance
from ..state.preview.previewer import Previewer
from ..state.request import Request
from ..state.seeing.view import view_events
from ..state.sources.visible_part import VisiblePart, find_visible_part

_SETTLE_MS = 150  # without a preview nobody waits for the estimate, so it waits for the sliders to rest


class LivePreview:
    """Keeps `last` and the preview layers up to date with the request that `make_request` gives."""

    updated = Signal()  # `last`, `in_view` or `remark` has changed
    dismissed = Signal()  # the user has deleted the preview layer

    def __init__(self, dock: Dock, display: Display, make_request: Callable[[], Request | None]) -> None:
        self._viewer = dock.viewer
        self._display = display
        self._make_request = make_request
        self.worker = dock.own(Worker())
        self.previewing = False
        self.last: Glance | None = None
        self.in_view: VisiblePart | None = None
        self.remark = ""
        self._asked: tuple[Request, VisiblePart, bool] | None = None
        self._shown_for: object = None
        self._previewer = Previewer()
        self._timer = QTimer(dock.native)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self.refresh)
        for emitter in view_events(self._viewer):
            dock.listen(emitter, self.schedule)

    @property
    def pending(self) -> bool:
        return self._timer.isActive() or self.worker.busy

    def schedule(self) -> None:
        """Refresh once the events under way are over: layers must not be removed in the middle of them."""
        self._timer.start(0 if self.previewing else _SETTLE_MS)

    def invalidate(self) -> None:
        """The request has changed, so whatever is being computed comes too late."""
        self.worker.cancel()
        self._asked = None
        self.schedule()

    def forget_image(self) -> None:
        """Its pixels may have changed, so nothing that was measured or filtered still holds."""
        self._previewer = Previewer()

    def hurry(self) -> None:
        """Start a scheduled preview now, so that it is computed while Qt redraws the slider."""
        if self.previewing:
            self.refresh()

    def set_previewing(self, previewing: bool) -> None:
        self.previewing = previewing
        if not previewing:
            self._remove_preview()
        self.invalidate()

    def stop(self) -> None:
        self._timer.stop()
        self.last = self._asked = None
        self.forget_image()

    def refresh(self) -> None:
        self._timer.stop()
        try:
            request = self._make_request()
            if request is None:
                self._give_up("")
            else:
                self._follow(request)
        except Exception as error:
            self._on_error(error)

    def _follow(self, request: Request) -> None:
        if self._shown_for == request.source.layers and self._display.layer("preview") is None:
            self.dismissed.emit()
        in_view = self.in_view = find_visible_part(
            self._viewer, request.source, None if self.previewing else 0
        )
        pixels = self.previewing and not in_view.obstacle
        if not pixels:
            self._remove_preview()
        if self._has_asked(request, in_view, pixels):
            if not self.worker.busy and self.last is not None:
                self._announce(self.last)
            return
        self._asked = (request, in_view, pixels)
        if pixels:
            work = partial(self._previewer.preview, request, in_view, self.worker.share)
        else:
            work = partial(self._previewer.estimate, request, in_view)
        self.worker.start(work, self._on_glance, self._on_error)

    def _has_asked(self, request: Request, in_view: VisiblePart, pixels: bool) -> bool:
        if self._asked is None or self._asked[0] is not request or self._asked[2] != pixels:
            return False
        asked = self._asked[1]
        if pixels and self.worker.busy and asked.box != in_view.box:
            return False  # what is in view now comes first
        return asked.covers(in_view) if pixels else asked[:2] == in_view[:2]

    def _on_glance(self, result: Glance) -> None:
        self.last = result
        self.redraw()
        self._announce(result)

    @reporting_errors()
    def redraw(self) -> None:
        last = self.last
        if not self.previewing or last is None or last.pixels is None:
            return
        if all(one in self._viewer.layers for one in last.request.source.layers):
            self._display.show_preview(last)
            self._shown_for = last.request.source.layers

    def _announce(self, result: Glance) -> None:
        assert self.in_view is not None
        remarks = []
        if self.previewing and self.in_view.obstacle:
            remarks.append(self.in_view.obstacle)
        elif self.previewing and result.in_view.level:
            remarks.append(
                "Zoomed out, the preview filters a coarse level and is approximate: zoom in for exact values."
            )
        elif self.previewing and result.job.method.needs_whole_plane:
            remarks.append("With these settings the preview filters the whole plane, which is slower.")
        self.remark = " ".join(remarks)
        self.updated.emit()

    def _on_error(self, error: Exception) -> None:
        self._give_up(plain_sentence(error))

    def _give_up(self, remark: str) -> None:
        self.worker.cancel()
        self._remove_preview()
        self.last, self.remark = None, remark
        self.updated.emit()

    def _remove_preview(self) -> None:
        self._shown_for = None
        self._display.remove_preview()
