"""Image files: what they say about themselves, their pixels, and writing a filtered copy."""

import contextlib
import os
from pathlib import Path

from .base import Description, ImageFile
from .kinds import Kind, is_image, is_zarr, kind_of, membership_name, result_name, why_no_image
from .sidecars import AUXILIARY, MASK, beside

__all__ = [
    "Description",
    "ImageFile",
    "describe",
    "is_image",
    "is_zarr",
    "membership_name",
    "open_file",
    "result_name",
]


def open_file(path: str | os.PathLike[str]) -> ImageFile:
    """Read a file's headers and no pixels. Use it in a ``with`` block.

    Raises OSError or ValueError if the file is missing, damaged or of another kind.
    """
    path = Path(path).absolute()  # workers may have another current folder
    path.stat()
    if (kind := kind_of(path)) is None:
        raise ValueError(why_no_image(path))
    try:
        return _open_kind(path, kind)
    except (OSError, ValueError):
        raise
    except Exception as error:  # parsers trip over damaged headers in many ways
        raise ValueError(f"damaged header ({type(error).__name__}: {error})") from error


def _open_kind(path: Path, kind: Kind) -> ImageFile:
    """Each library is imported when it is first needed: together they take seconds."""
    if kind == "zarr":
        from .stores.store import ZarrFile

        return ZarrFile(path)
    if kind == "picture":
        from .pictures import open_picture

        return open_picture(path)
    if kind == "maker":
        from .microscopes.makers import open_makers_file

        return open_makers_file(path)
    if kind == "tiff":
        from .tiff.reader import Tiff, follows_gdal

        if not follows_gdal(path):
            file = Tiff(path)
            if beside(path, AUXILIARY) or beside(path, MASK):
                from .geo.gaps import with_gdal_gaps

                with contextlib.ExitStack() as cleanup:
                    cleanup.enter_context(file)
                    file.images[0] = with_gdal_gaps(file.images[0], path, "GTiff")
                    cleanup.pop_all()
            return file
    from .geo.raster import GeoFile

    return GeoFile(path, is_tiff=kind == "tiff")


def describe(path: str | os.PathLike[str]) -> Description:
    """The axes, channels and no-data value of a file's first image. Raises as `open_file` does."""
    with open_file(path) as file:
        return file.images[0].description
