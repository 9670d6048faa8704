"""Remove noise from microscopy and satellite images, and show what changed."""

from ._version import __version__

__all__ = ["__version__"]
