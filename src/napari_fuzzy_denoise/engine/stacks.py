"""The frames along a filter's `frame_axis`, and which of them its one estimate reads."""

import math
from collections.abc import Callable
from dataclasses import replace

from .contract import WHOLE_PLANE
from .image.source import Box, Planes

_NEIGHBOURS = 2  # frames on either side of each anchor
_ANCHORS = (3, 16)  # the fewest, for large frames, and the most


def anchor_frames(count: int, zone: Box) -> list[tuple[int, list[int]]]:
    """Frames spread evenly over a stack, the middle one first, each with the offsets of its neighbours."""
    width = 2 * _NEIGHBOURS + 1
    wanted = min(max(WHOLE_PLANE // max(math.prod(zone.shape), 1), _ANCHORS[0]), _ANCHORS[1])
    number = min(wanted, max(count - 2 * _NEIGHBOURS, 1))
    if count < width:
        return [(count // 2, [other - count // 2 for other in range(count) if other != count // 2])]
    frames = [
        _NEIGHBOURS + (count - 2 * _NEIGHBOURS) * (2 * part + 1) // (2 * number) for part in range(number)
    ]
    offsets = [offset for offset in range(-_NEIGHBOURS, _NEIGHBOURS + 1) if offset]
    return [(frame, offsets) for frame in sorted(frames, key=lambda frame: abs(2 * frame - count))]


def anchor_planes(frame: Callable[[int], Planes], count: int, zone: Box) -> list[Planes]:
    return [
        replace(frame(anchor), others={offset: frame(anchor + offset).values for offset in offsets})
        for anchor, offsets in anchor_frames(count, zone)
    ]


def cut_runs(wanted: range, shortest: int, parts: int) -> list[range]:
    """Up to `parts` runs of frames, as long as each is worth it."""
    parts = max(min(parts, len(wanted) // shortest), 1)
    return [wanted[len(wanted) * part // parts : len(wanted) * (part + 1) // parts] for part in range(parts)]
