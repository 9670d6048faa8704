"""The Compare filters widget. Its state is in `state.compare`."""

from .widget import CompareWidget

__all__ = ["CompareWidget"]
