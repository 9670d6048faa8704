"""The widget that every filter gets: its dock, with panels that are built when they are first opened."""

from functools import partial

from napari.components import ViewerModel

from ..parts.controls import Fold
from .dock import FilterDock
from .files import FileBar
from .panels.base import Panel
from .panels.detections import DetectionsPanel
from .panels.export import ExportPanel
from .panels.inspector import InspectorPanel


def _curve_panel(dock: FilterDock) -> Panel:
    from .panels.curve import CurvePanel  # pyqtgraph is slow to import

    return CurvePanel(dock)


def _hot_pixels_panel(dock: FilterDock) -> Panel:
    from .panels.hot_pixels import HotPixelsPanel  # has a plot too

    return HotPixelsPanel(dock)


# What makes each panel, its heading and its help.
_PANELS = {
    "curve": (_curve_panel, "Membership curve", "See where the noise lies, and drag the thresholds."),
    "inspector": (InspectorPanel, "Inspect", "Values under the cursor, and the noise that was removed."),
    "detections": (DetectionsPanel, "Detections", "Turn the map into labels or points, and visit them."),
    "hot_pixels": (_hot_pixels_panel, "Hot pixels", "Find a camera's bad pixels, and repair them."),
    "export": (ExportPanel, "Python and recipes", "Copy these settings as code, or save and load them."),
}


class FilterWidget(FilterDock):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.files = FileBar(self)
        self.insert(1, self.files)

    def _make_folds(self) -> dict[str, Fold]:
        folds = super()._make_folds()
        for name, (make, title, help) in _PANELS.items():
            folds[name] = Fold(title, partial(make, self), help)
        return folds
