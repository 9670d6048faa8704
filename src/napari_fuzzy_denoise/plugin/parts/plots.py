"""A small pyqtgraph plot in napari's theme. Importing this module is slow: do so on first use."""

import colorsys
from typing import Any

import pyqtgraph
from magicgui.widgets import Container
from napari.components import ViewerModel
from napari.utils.theme import get_theme

from ..state.layers import unwrap

# Okabe and Ito's colours, which colour-blind readers can tell apart, without black and yellow.
LINE_COLORS = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#D55E00", "#0072B2")
_GOLDEN = (5**0.5 - 1) / 2  # steps of this share of the hue circle never meet, and spread evenly


def line_color(number: int) -> str:
    """A different one for every number. Beyond `LINE_COLORS`, they are light and dark in turn."""
    if number < len(LINE_COLORS):
        return LINE_COLORS[number]
    channels = colorsys.hls_to_rgb(number * _GOLDEN % 1, (0.62, 0.42)[number % 2], 0.75)
    return "#" + "".join(f"{round(255 * channel):02X}" for channel in channels)


class ThemedPlot(Container[Any]):
    """Draw on `item`, a pyqtgraph ``PlotItem``. Its background and axes follow the viewer's theme."""

    def __init__(self, viewer: ViewerModel, height: int = 170) -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self._viewer = unwrap(viewer)
        self.view = pyqtgraph.PlotWidget(enableMenu=False)
        self.view.setFixedHeight(height)
        self.view.setMinimumWidth(120)
        self.view.setAntialiasing(True)
        self.item: Any = self.view.getPlotItem()
        self.item.hideButtons()
        self.item.setMouseEnabled(x=False, y=False)
        self.native.layout().addWidget(self.view)
        self._viewer.events.theme.connect(self._follow_theme)
        self.view.destroyed.connect(self._let_go)
        self._follow_theme()

    def set_labels(self, **sides: str) -> None:
        """Name the axes, as in ``set_labels(bottom="frame", left="% flagged")``."""
        for side, text in sides.items():
            self.item.setLabel(side, text.replace("&", "&amp;").replace("<", "&lt;"))
        self._follow_theme()

    def _follow_theme(self) -> None:
        theme = get_theme(self._viewer.theme)
        self.text_color = theme.text.as_hex()
        self.view.setBackground(theme.background.as_hex())
        for side in ("left", "bottom", "right", "top"):
            axis = self.item.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen(theme.secondary.as_hex())
            axis.setTextPen(self.text_color)
        if self.item.legend is not None:
            self.item.legend.setLabelTextColor(self.text_color)

    def _let_go(self) -> None:
        self._viewer.events.theme.disconnect(self._follow_theme)
