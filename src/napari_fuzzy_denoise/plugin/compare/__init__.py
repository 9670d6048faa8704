"""Compare filters. `trials`, `sweeps` and `scenes` hold its state and need no Qt; the rest shows it."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name != "CompareWidget":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .widget import CompareWidget

    return CompareWidget
