"""Sharing one dock area between the plugin's widgets: stacked, three of them outgrow a laptop's screen."""

from typing import Any

from qtpy.QtWidgets import QDockWidget, QMainWindow

_OURS = "fuzzy_denoise_dock"


def join_tabs(dock: QDockWidget) -> None:
    """Make a tab of `dock` beside the plugin's other widgets in its area, if there are any."""
    window: Any = dock.parent()
    dock.setProperty(_OURS, True)
    if not isinstance(window, QMainWindow) or dock.isFloating():
        return
    area = window.dockWidgetArea(dock)
    others = [
        other
        for other in window.findChildren(QDockWidget)
        if other is not dock and other.property(_OURS) and not other.isFloating()
        if window.dockWidgetArea(other) == area
    ]
    if others:
        window.tabifyDockWidget(others[-1], dock)
        dock.show()
        dock.raise_()
