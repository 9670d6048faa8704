"""The switches that decide what the canvas shows: preview, overlay, original, and which map."""

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import CheckBox, Container
from napari.components import ViewerModel

from ..parts.controls import Menu, row
from ..state import flip_key
from ..state.display import Display
from ..state.messages import tooltip

OVERLAY_IS_OFF = "The overlay is off, as it would cover the image."
_DENSE = 0.2  # a map with a higher mean would hide the result


class Switches(Container[Any]):
    def __init__(self, viewer: ViewerModel, display: Display, map_names: tuple[str, ...]) -> None:
        self._viewer, self._display = viewer, display
        self._overlay_chosen = self._map_chosen = False  # by the user
        self.preview = _switch("Preview", "Filter what you see, live, exactly as Apply will.")
        self.overlay = _switch("Overlay", "Mark what was judged to be noise.", value=True)
        self.original = _switch(
            f"Original ({flip_key.KEY})",
            f"Flip between the source and the result. Or press {flip_key.KEY} over the image.",
        )
        maps = [(f"Overlay marks {name}", index) for index, name in enumerate(map_names)]
        self.map = Menu(choices=maps, help="Which map the overlay and the panels below use.")
        parts = [row(self.preview, self.overlay, self.original), *[self.map] * (len(maps) > 1)]
        super().__init__(widgets=parts, labels=False)
        self.margins = (0, 0, 0, 0)
        self.overlay.changed.connect(self._on_overlay)
        self.original.changed.connect(self._show)
        self.map.changed.connect(self._on_map)

    def flip(self) -> None:
        if self._display.has_result:
            self.original.value = not self.original.value

    def show_result(self) -> None:
        """Turn from the original to whatever was made last, and answer to the key from now on."""
        self.original.value = False
        self._show()
        self.take_key()

    def take_key(self) -> None:
        if self._display.has_result or self.preview.value:
            flip_key.take_key(self._viewer, self.flip)

    def release(self) -> None:
        self.original.value = False
        flip_key.release_key(self._viewer, self.flip)

    def suit_map(self, counts: Sequence[int]) -> bool:
        """Turn to the map that marks the fewest pixels, but some, unless the user has chosen.

        `counts` has each map's pixels. Returns whether it turned; no signal tells of that.
        """
        marking = [index for index, count in enumerate(counts) if count]
        if self._map_chosen or len(counts) < len(self.map.choices) or not marking:
            return False
        before, index = self.map.value, min(marking, key=counts.__getitem__)
        with self.map.changed.blocked():
            self.map.value = self._display.map_index = index
        return bool(index != before)

    def suit_overlay(self, coverage: float) -> str:
        """Turn the overlay off for a map of too high a mean, unless the user has chosen. Returns why."""
        if self._overlay_chosen:
            return ""
        self.overlay.value = coverage < _DENSE
        self._overlay_chosen = False  # that was not the user
        return "" if self.overlay.value else OVERLAY_IS_OFF

    def enable_flip(self) -> None:
        self.original.enabled = self._display.has_result

    def show_working(self, working: bool) -> None:
        """In place, since a line that came and went would shift the plot in the middle of a drag."""
        self.preview.text = "Working…" if working else "Preview"

    def _on_map(self) -> None:
        self._map_chosen = True

    def _on_overlay(self) -> None:
        self._overlay_chosen = True
        self._show()

    def _show(self) -> None:
        self._display.shows_original, self._display.shows_overlay = self.original.value, self.overlay.value
        self._display.update_visibility()
        self.enable_flip()


def _switch(text: str, help: str, value: bool = False) -> CheckBox:
    return CheckBox(text=text, value=value, tooltip=tooltip(help))
