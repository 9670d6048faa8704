"""The folded parts of a filter widget, one to a file. Most are imported and built when first opened."""

import importlib
from functools import partial
from typing import TYPE_CHECKING, Any

from ..controls import Fold

if TYPE_CHECKING:
    from ..filter_widget import FilterWidget

# By module: each panel's class, heading and help.
_PANELS = {
    "curve": ("CurvePanel", "Membership curve", "See where the noise lies, and drag the thresholds."),
    "inspector": ("InspectorPanel", "Inspect", "Values under the cursor, and the noise that was removed."),
    "detections": ("DetectionsPanel", "Detections", "Turn the map into labels or points, and visit them."),
    "hot_pixels": ("HotPixelsPanel", "Hot pixels", "Find a camera's bad pixels, and repair them."),
    "export": ("ExportPanel", "Python and recipes", "Copy these settings as code, or save and load them."),
}


def make_folds(widget: "FilterWidget") -> dict[str, Fold]:
    def build(module: str, name: str) -> Any:
        return getattr(importlib.import_module(f".{module}", __name__), name)(widget)

    folds = {
        "more": Fold("More settings", lambda: widget.form.more, "Channels, no-data and rarer settings."),
        "region": Fold("Region", lambda: widget.region, "Filter only a region, or protect one."),
    }
    for module, (name, title, help) in _PANELS.items():
        folds[module] = Fold(title, partial(build, module, name), help)
    return folds
