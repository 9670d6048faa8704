"""A comparison as a sortable table."""

import math
from typing import Any, cast

from magicgui.widgets import Container
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from ..state.compare.trials import MEASURES, Comparison, Row
from ..state.messages import tooltip

_PLACE = Qt.ItemDataRole.UserRole  # of a row among the comparison's


class _NumberItem(QTableWidgetItem):
    """Sorts by value, not by text. A missing value comes last in either order."""

    def __init__(self, value: float, style: str) -> None:
        large = 1e4 <= value < 1e9  # whole numbers read better than exponents
        super().__init__("–" if math.isnan(value) else format(value, ",.0f" if large else style))
        self.value = value
        self.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)

    def __lt__(self, other: Any) -> bool:
        table: Any = self.tableWidget()
        rising = table.horizontalHeader().sortIndicatorOrder() == Qt.SortOrder.AscendingOrder
        last = math.inf if rising else -math.inf
        mine, theirs = (last if math.isnan(item.value) else item.value for item in (self, other))
        return mine < theirs


class ResultTable(Container[Any]):
    def __init__(self) -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self._rows: list[Row] = []
        self.view = cast("Any", QTableWidget())  # whose headers are never None
        self.view.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.view.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.view.setWordWrap(False)
        self.view.verticalHeader().hide()
        self.view.verticalHeader().setDefaultSectionSize(self.view.fontMetrics().height() + 6)
        self.view.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.native.layout().addWidget(self.view)

    @property
    def rows(self) -> list[Row]:
        """In the order shown."""
        return [self._rows[self.view.item(line, 0).data(_PLACE)] for line in range(len(self._rows))]

    @property
    def selected(self) -> Row | None:
        chosen = self.view.selectionModel().selectedRows()
        return self.rows[chosen[0].row()] if chosen else None

    def show_comparison(self, comparison: Comparison) -> None:
        """The best comes first if there is a reference, and the first filter is selected."""
        view, columns, self._rows = self.view, comparison.columns, comparison.rows
        view.setSortingEnabled(False)
        view.clear()
        view.setRowCount(len(self._rows))
        view.setColumnCount(1 + len(columns))
        view.setHorizontalHeaderLabels(["Filter", *(MEASURES[name].heading for name in columns)])
        for line, row in enumerate(self._rows):
            item = QTableWidgetItem(row.label)
            item.setData(_PLACE, line)
            item.setToolTip(tooltip(row.settings_text))
            view.setItem(line, 0, item)
        for place, name in enumerate(columns, 1):
            view.horizontalHeaderItem(place).setToolTip(tooltip(MEASURES[name].help))
            for line, row in enumerate(self._rows):
                view.setItem(line, place, _NumberItem(row.values.get(name, math.nan), MEASURES[name].style))
        best = 1 if "psnr_db" in columns else -1
        view.horizontalHeader().setSortIndicator(best, Qt.SortOrder.DescendingOrder)
        view.setSortingEnabled(True)
        view.selectRow(next((line for line, row in enumerate(self.rows) if row.contender), 0))
        frame = view.horizontalHeader().sizeHint().height() + view.horizontalScrollBar().sizeHint().height()
        view.setFixedHeight(frame + view.verticalHeader().length() + 6)
