"""PNG and JPEG. Both are written as PNG, or as TIFF if the result is float32."""

import struct
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import psutil
import tifffile
from PIL import Image as Pillow
from PIL.JpegImagePlugin import JpegImageFile

from ...kernels.jit import Array
from .base import Description, Filtering, Image, ImageFile, impossible_size, target_dtypes

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PNG_SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by colour type
_PALETTE = 3
_DEFLATE_RATIO = 1032  # the most that deflate can achieve
_JPEG_RATIO = 2048  # pixels in a byte; Huffman coding spends at least one bit on a block of 64
# Chunks that are safe to copy say so by a lower-case last letter. These still hold for filtered pixels too.
_COLOUR_CHUNKS = (b"cHRM", b"cICP", b"gAMA", b"iCCP", b"sRGB")


def open_picture(path: Path) -> ImageFile:
    """By content, since pictures from the web often have the other format's extension."""
    with path.open("rb") as file:
        start = file.read(len(_PNG_SIGNATURE))
    if start == _PNG_SIGNATURE:
        return Png(path)
    if start.startswith(b"\xff\xd8"):
        return Jpeg(path)
    raise ValueError("not a PNG or JPEG file")


@dataclass(frozen=True)
class _Decoded:
    """Pixels that can only be decoded all at once."""

    path: Path
    decode: Callable[[Path], Array]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, index: Any) -> Array:
        return self.decode(self.path).reshape(self.shape)[index]


class _Picture(ImageFile):
    reads_in_parts = False

    def __init__(self, path: Path, description: Description, decode: Callable[[Path], Array]) -> None:
        self.path = path
        pixels = _Decoded(path, decode, description.shape, description.dtype)
        self.images = [Image(description, pixels, description.shape)]

    @abstractmethod
    def _save(self, result: Array, target: Path) -> None: ...

    def write(self, filtering: Filtering, targets: list[Path]) -> None:
        (image,) = self.images
        about = image.description
        if 4 * about.nbytes > psutil.virtual_memory().available:
            raise ValueError(f"{about} does not fit in memory, and only TIFF and zarr can be read in parts")
        arrays = [np.empty(about.shape, dtype) for dtype in target_dtypes(filtering, image, targets)]
        filtering.filter(image, arrays)
        for part, (array, target) in enumerate(zip(arrays, targets, strict=True)):
            if array.dtype.kind == "f":
                _save_floats(array, target, about, is_membership=part > 0)
            else:
                self._save(array, target)


def _save_floats(array: Array, target: Path, about: Description, *, is_membership: bool) -> None:
    """As TIFF, since PNG holds integers only."""
    layout: dict[str, Any] = {"photometric": "minisblack"}
    if about.channel_axis is not None:
        layout["planarconfig"] = "contig"
        if not is_membership:
            layout["photometric"] = "rgb" if about.shape[-1] > 2 else "minisblack"
            layout["extrasamples"] = ["unassalpha"] if about.has_alpha else None
    tifffile.imwrite(target, array, compression="zlib", **layout)


def _description(height: int, width: int, samples: int, dtype: type) -> Description:
    if samples == 1:
        return Description((height, width), np.dtype(dtype), "YX")
    return Description((height, width, samples), np.dtype(dtype), "YXS", 2, has_alpha=samples in (2, 4))


class Png(_Picture):
    """imagecodecs keeps 16-bit colour, which Pillow cuts to 8 bits, but it drops the other chunks."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            self._chunks = list(_png_chunks(file, path.stat().st_size))
            file.seek(len(_PNG_SIGNATURE) + 8)
            width, height, bits, colour = struct.unpack(">IIBB", file.read(10))
        kinds = {kind for kind, _, _ in self._chunks}
        if b"acTL" in kinds:
            raise ValueError("an animated PNG cannot be filtered: save its frames as a TIFF stack")
        samples = (3 if colour == _PALETTE else _PNG_SAMPLES[colour]) + (b"tRNS" in kinds and colour < 4)
        description = _description(height, width, samples, np.uint16 if bits == 16 else np.uint8)
        stored = sum(size for kind, _, size in self._chunks if kind == b"IDAT")
        if not 0 < height * width * _PNG_SAMPLES[colour] * bits <= 8 * stored * _DEFLATE_RATIO:
            raise impossible_size(description)
        super().__init__(path, description, _decode_png)

    def _save(self, result: Array, target: Path) -> None:
        encoded = memoryview(imagecodecs.png_encode(result))
        header_end = len(_PNG_SIGNATURE) + 25
        with self.path.open("rb") as source, target.open("wb") as file:
            file.write(encoded[:header_end])
            for kind, start, size in self._chunks:
                if kind in _COLOUR_CHUNKS or (kind[:1].islower() and kind[3:].islower()):
                    source.seek(start)
                    file.write(source.read(size))
            file.write(encoded[header_end:])


def _png_chunks(file: BinaryIO, file_size: int) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's type, position and size, with its length field and checksum."""
    start, kind = len(_PNG_SIGNATURE), b""
    while kind != b"IEND":
        if start + 12 > file_size:
            raise ValueError("the file is cut short")
        file.seek(start)
        length, kind = struct.unpack(">I4s", file.read(8))
        yield kind, start, length + 12
        start += length + 12


def _decode_png(path: Path) -> Array:
    return imagecodecs.png_decode(path.read_bytes())


class Jpeg(_Picture):
    """Read with Pillow, which reports a file that is cut short where libjpeg alone fills it with grey."""

    def __init__(self, path: Path) -> None:
        with JpegImageFile(path) as picture:
            description = _description(
                picture.height, picture.width, 1 if picture.mode == "L" else 3, np.uint8
            )
            kept = ("dpi", "exif") if picture.mode == "CMYK" else ("dpi", "exif", "icc_profile")
            self._metadata: dict[str, Any] = {
                name: picture.info[name] for name in kept if name in picture.info
            }
            if picture.height * picture.width > path.stat().st_size * _JPEG_RATIO:
                raise impossible_size(description)
        super().__init__(path, description, _decode_jpeg)

    def _save(self, result: Array, target: Path) -> None:
        Pillow.fromarray(result).save(target, "PNG", **self._metadata)


def _decode_jpeg(path: Path) -> Array:
    with JpegImageFile(path) as picture:
        return np.asarray(picture.convert("L" if picture.mode == "L" else "RGB"))
