"""Image files: what they say about themselves, their pixels, and writing a filtered copy."""

import os
from pathlib import Path

from .base import Description, ImageFile

__all__ = [
    "Description",
    "ImageFile",
    "describe",
    "is_image",
    "is_zarr",
    "membership_name",
    "open_file",
    "result_name",
    "sidecars",
]

TIFF = (".tif", ".tiff", ".btf", ".tf8", ".tf2")
JPEG = (".jpg", ".jpeg")
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")


def is_zarr(path: Path) -> bool:
    named = path.suffix.lower() == ".zarr"
    return path.is_dir() and (named or any(os.path.lexists(path / mark) for mark in _ZARR_MARKS))


def is_image(path: Path) -> bool:
    """Whether `open_file` would try it."""
    return is_zarr(path) if path.is_dir() else path.suffix.lower() in (*TIFF, *JPEG, ".png")


def open_file(path: str | os.PathLike[str]) -> ImageFile:
    """Read a file's headers and no pixels. Use it in a ``with`` block.

    Raises OSError or ValueError if the file is missing, damaged or of another kind.
    """
    path = Path(path).absolute()  # workers may have another current folder
    path.stat()
    if not is_image(path):
        raise ValueError("not a TIFF, PNG, JPEG or zarr image")
    try:
        if path.is_dir():
            from .ngff import ZarrFile

            return ZarrFile(path)
        if path.suffix.lower() in TIFF:
            from .tiff import Tiff

            return Tiff(path)
        from .pictures import open_picture

        return open_picture(path)
    except (OSError, ValueError):
        raise
    except Exception as error:  # parsers trip over damaged headers in many ways
        raise ValueError(f"damaged header ({type(error).__name__}: {error})") from error


def describe(path: str | os.PathLike[str]) -> Description:
    """The axes, channels and no-data value of a file's first image. Raises as `open_file` does."""
    with open_file(path) as file:
        return file.images[0].description


def result_name(path: Path, float32: bool = False) -> str:
    """The input's own name, except that a JPEG becomes a PNG, and either becomes a TIFF to hold float32."""
    if float32 and path.suffix.lower() in (*JPEG, ".png"):
        return f"{path.stem}.tif"
    return f"{path.stem}.png" if path.suffix.lower() in JPEG else path.name


def membership_name(path: Path) -> str:
    """Membership is float32, which PNG cannot hold."""
    if path.suffix.lower() in (*JPEG, ".png"):
        return f"{path.stem}_membership.tif"
    suffixes = path.suffixes[-2:]
    ending = "".join(suffixes) if suffixes and suffixes[0].lower() == ".ome" else path.suffix
    return f"{path.name.removesuffix(ending)}_membership{ending}"


def sidecars(path: Path, result: Path) -> dict[Path, str]:
    """The files beside an image that georeference it, and what the result's are called."""
    suffix = path.suffix.lower()
    names = {f"{path.name}.aux.xml": f"{result.name}.aux.xml"}
    if path.is_file():
        world = ".tfw" if result.suffix.lower() in TIFF else ".pgw"
        endings = {f"{suffix[:2]}{suffix[-1:]}w": world, f"{suffix}w": world, ".wld": ".wld", ".prj": ".prj"}
        for ending, new in endings.items():
            names |= dict.fromkeys((path.stem + ending, path.stem + ending.upper()), result.stem + new)
    return {path.with_name(old): new for old, new in names.items() if os.path.isfile(path.with_name(old))}  # noqa: PTH113 (no error for a name too long)
