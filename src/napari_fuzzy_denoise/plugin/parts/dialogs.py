"""Asking for a file. Each calls back with the path, unless the user cancels."""

from collections.abc import Callable
from pathlib import Path

from magicgui.widgets import Widget
from qtpy.QtWidgets import QFileDialog

UsePath = Callable[[Path], object]


def ask_save_path(parent: Widget, title: str, suggestion: str, kinds: str, save: UsePath) -> None:
    name, _ = QFileDialog.getSaveFileName(parent.native, title, suggestion, kinds)
    if name:
        save(Path(name))


def ask_open_path(parent: Widget, title: str, kinds: str, read: UsePath) -> None:
    name, _ = QFileDialog.getOpenFileName(parent.native, title, "", kinds)
    if name:
        read(Path(name))


def ask_csv_path(parent: Widget, stem: str, save: UsePath) -> None:
    ask_save_path(parent, "Save as CSV", f"{stem}.csv", "CSV files (*.csv)", save)
