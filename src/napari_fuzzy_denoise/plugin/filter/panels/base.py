"""What the folded panels share."""

from typing import Any

from magicgui.widgets import Container

from ....engine.parameters import Parameter, Spec
from ...parts.controls import make_control
from ..dock import FilterDock

# One colour for every label, which shows on dark and light images alike.
MARK_COLOR = "#00c8ff"
_THRESHOLD = Parameter("threshold", float, 0.5, False, (), Spec(0, 1))


class Panel(Container[Any]):
    def __init__(self, widget: FilterDock) -> None:
        super().__init__(labels=False)
        self.widget, self.viewer = widget, widget.viewer
        self.margins = (4, 0, 0, 4)
        self.native.layout().setSpacing(4)

    @property
    def is_open(self) -> bool:
        return not self.native.isHidden()

    def add_labels(self, data: Any, name: str, **state: Any) -> Any:
        """Always a new layer: the user may have painted in the last one."""
        colors = {None: MARK_COLOR, 0: "transparent"}
        return self.widget.display.owned.put(
            object(), data, kind="labels", name=name, colormap=colors, **state
        )


def threshold_control() -> Any:
    return make_control(_THRESHOLD, "Pixels with at least this membership count as flagged.")
