"""Small CZI, LIF and ND2 files, laid out as the makers' libraries read them."""

import struct
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import imagecodecs
import numpy as np


def _segment(name, data):
    return struct.pack("<16sqq", name, len(data), len(data)) + data


def write_czi(path, blocks, xml="<ImageDocument/>", compression=0):
    """Each block is (pixels, start along each dimension), and perhaps the zoom of a pyramid's level."""
    body, entries = b"", []
    for pixels, start, *shrunk in blocks:
        kind = 3 if pixels.ndim == 3 else {"uint8": 0, "uint16": 1}[pixels.dtype.name]
        sides = dict(zip("YX", pixels.shape, strict=False))
        entry = struct.pack(
            "<2siqiiB5xi", b"DV", kind, 544 + len(body), 0, compression, len(shrunk), len({*start, *sides})
        )
        for name in dict.fromkeys(["X", "Y", *start]):
            stored = sides.get(name, 1)
            size = stored * shrunk[0] if shrunk and name in sides else stored
            entry += struct.pack("<4siifi", name.encode(), start.get(name, 0), size, 0, stored)
        data = (pixels[..., ::-1] if kind == 3 else pixels).tobytes()
        if compression == 6:  # low bytes first
            data = b"\3\1\1" + imagecodecs.zstd_encode(data[::2] + data[1::2])
        elif compression == 5:
            data = imagecodecs.zstd_encode(data)
        body += _segment(
            b"ZISRAWSUBBLOCK", struct.pack("<iiq", 0, 0, len(data)) + entry.ljust(240, b"\0") + data
        )
        entries.append(entry)
    metadata = _segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml.encode()), 0) + xml.encode())
    directory = _segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    header = struct.pack("<ii40xiqqiq", 1, 0, 0, 544 + len(body) + len(metadata), 544 + len(body), 0, 0)
    Path(path).write_bytes(_segment(b"ZISRAWFILE", header.ljust(512, b"\0")) + body + metadata + directory)


def write_lif(path, images):
    """`images` has (pixels, letters) by name. Steps are 0.5 µm, 2 s, or 10 nm from 500 nm."""
    kinds = {
        "X": (1, 0, 5e-7),
        "Y": (2, 0, 5e-7),
        "Z": (3, 0, 5e-7),
        "T": (4, 0, 2),
        "λ": (5, 5e-7, 1e-8),
        "M": (10, 0, 1),
    }
    elements = ""
    data = b""
    for number, (name, (pixels, letters)) in enumerate(images.items()):
        axes = dict(zip(letters, zip(pixels.shape, pixels.strides, strict=True), strict=True))
        count, stride = axes.pop("C", (1, 0))
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="{8 * pixels.itemsize}" Unit="" '
            f'NameOfMeasuredQuantity="" Min="0" Max="1" LUTName="{lut}" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{at * stride}"><ChannelProperty><Key>DyeName</Key><Value>Leica/{escape(dye)}</Value>'
            "</ChannelProperty></ChannelDescription>"
            for at, (lut, dye) in enumerate([("Green", "GFP"), ("Red", "Cy3 & <5>")][:count])
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{kinds[axis][0]}" NumberOfElements="{length}" Unit="" BitInc="0" '
            f'Origin="{kinds[axis][1]}" Length="{kinds[axis][2] * (length - 1)}" BytesInc="{step}"/>'
            for axis, (length, step) in axes.items()
        )
        blocks = f"MemBlock_{number}"
        elements += (
            f"<Element Name={quoteattr(name)}><Data><Image><ImageDescription><Channels>{channels}</Channels>"
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{pixels.nbytes}" MemoryBlockID="{blocks}"/></Element>'
        )
        data += struct.pack("<IIBQBI", 0x70, 14 + 2 * len(blocks), 0x2A, pixels.nbytes, 0x2A, len(blocks))
        data += blocks.encode("utf-16-le") + pixels.tobytes()
    xml = (
        f'<LMSDataContainerHeader Version="2"><Element Name="project"><Children>{elements}'
        "</Children></Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    Path(path).write_bytes(struct.pack("<IIBI", 0x70, len(xml) + 5, 0x2A, len(xml) // 2) + xml + data)


def _variant(items):
    """Nikon's binary form of nested dictionaries."""
    encoded = b""
    for key, value in items.items():
        name = f"{key}\0".encode("utf-16-le")
        if isinstance(value, dict):
            inner = _variant(value)
            kind, data = (
                11,
                struct.pack("<IQ", len(value), 14 + len(name) + len(inner)) + inner + bytes(8 * len(value)),
            )
        elif isinstance(value, str):
            kind, data = 8, f"{value}\0".encode("utf-16-le")
        else:
            kind, form = {bool: (1, "?"), int: (3, "<I"), float: (6, "<d")}[type(value)]
            data = struct.pack(form, value)
        encoded += bytes((kind, len(name) // 2)) + name + data
    return encoded


def write_nd2(path, pixels, recorded=None):
    """`pixels` is uint16 as (time, position, channel, y, x), in pixels of 0.25 µm, taken every 1.5 s."""
    times, positions, channels, height, width = pixels.shape
    frames = np.moveaxis(pixels, 2, -1).reshape(-1, height, width, channels)[:recorded]
    points = {
        f"i{at:010}": {"dPosX": 100.0 * at, "dPosY": 5.0, "dPosName": f"Well {at}"} for at in range(positions)
    }
    inner = {"eType": 2, "uLoopPars": {"uiCount": positions, "Points": points}}
    timing = {"uiCount": times, "dStart": 0.0, "dPeriod": 1500.0, "dDuration": 0.0}
    timing |= dict.fromkeys(("dAvgPeriodDiff", "dMaxPeriodDiff", "dMinPeriodDiff"), 0.0)
    planes = {
        f"a{at}": {
            "uiCompCount": 1,
            "sDescription": f"Dye {at}",
            "uiColor": 0xFF00,
            "uiModalityMask": 1,
            "dPinholeDiameter": 0.0,
            "pFluorescentProbe": {"m_sName": "", "m_ExcitationSpectrum": {}, "m_EmissionSpectrum": {}},
            "pFilterPath": {"m_uiCount": 0},
        }
        for at in range(channels)
    }
    sizes = {"uiWidth": width, "uiWidthBytes": 2 * width * channels, "uiHeight": height, "uiComp": channels}
    sizes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 12, "uiSequenceCount": len(frames)}
    picture = {
        "bCalibrated": True,
        "dCalibration": 0.25,
        "sPicturePlanes": {"uiCount": channels, "sPlaneNew": planes},
    }
    experiment = {"eType": 1, "uLoopPars": timing, "ppNextLevelEx": {"i0000000000": inner}}
    chunks = {
        b"ImageAttributesLV!": _variant({"SLxImageAttributes": sizes}),
        b"ImageMetadataLV!": _variant({"SLxExperiment": experiment}),
        b"ImageMetadataSeqLV|0!": _variant({"SLxPictureMetadata": picture}),
        **{b"ImageDataSeq|%d!" % at: bytes(8) + frame.tobytes() for at, frame in enumerate(frames)},
    }

    def chunk(name, data):
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name + data

    body, directory = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, data in chunks.items():
        directory += name + struct.pack("<QQ", len(body), len(data))
        body += chunk(name.ljust(4072, b"\0"), data)
    directory += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(body))
    Path(path).write_bytes(body + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", directory))
