"""Applying: one tile from the image's dtype, through a filter, and back."""

import functools
from typing import Any

import numpy as np

from ..kernels.jit import Array, Flags, Floats
from ..kernels.settle import crop_degrees, keep_unchanged, settle
from ..kernels.windows import mirror_borders
from .contract import Block, Filter, Frame
from .image.missing import find_valid, is_plain, reach, restore_untouchable, working_copy
from .image.source import Box, Planes
from .image.units import Units, as_float32
from .planning import Plan


def read_block(planes: Planes, box: Box, plan: Plan, mirrored: bool = True) -> tuple[Block, Array]:
    """The box with its halo as a filter wants it, and the box as the image has it."""
    outer = box.grown(reach(plan.halo), planes.shape)
    raws = [parts[0] for parts in planes.read([outer])]
    whole = box.widened(plan.halo) if mirrored else box.grown(plan.halo, planes.shape)
    padded = [_padded(raw, outer, whole, planes, plan) for raw in raws]
    others = tuple(Frame(offset, *frame) for offset, frame in zip(planes.others, padded[1:], strict=True))
    block = Block(*padded[0], (whole.top, whole.left), planes.shape, others, box)
    return block, np.ma.getdata(raws[0])[box.inside(outer)]


def _padded(raw: Array, outer: Box, whole: Box, planes: Planes, plan: Plan) -> tuple[Floats, Flags | None]:
    halo, real = plan.halo, whole.grown(0, planes.shape)
    borders = real.margins_in(whole)
    values = np.empty((len(raw), *whole.shape), np.float32)
    valid = find_valid(raw, planes.nodata)
    if valid is None or valid[real.inside(outer)].all():
        working_copy(raw[real.inside(outer)], None, plan.units, halo, values[real.inside(whole)])
        valid = None
    else:
        values[real.inside(whole)] = working_copy(raw, valid, plan.units, halo)[real.inside(outer)]
        valid = np.pad(valid[real.inside(outer)], ((0, 0), borders[:2], borders[2:]), "reflect")
    if any(borders):
        mirror_borders(values, *borders)
    return values, valid


def filter_tile(
    method: Filter[Any],
    planes: Planes,
    box: Box,
    plan: Plan,
    allowed: Flags | None,
    out: Array,
    maps: list[Floats],
) -> None:
    """Filter one box into `out` and `maps`, which are (channel, y, x) of the box's size, as is `allowed`.

    `maps` is empty, or one array for the largest membership, or one for each of the filter's maps.
    """
    block, raw = read_block(planes, box, plan, not method.keeps_to_plane)
    core = box.inside(block.box)
    free = allowed
    if block.valid is not None:
        free = block.valid[core] if allowed is None else block.valid[core] & allowed
    if free is not None and not free.any():
        out[...] = raw if out.dtype == raw.dtype else as_float32(raw)
        for target in maps:
            target[...] = 0
        return

    after, *degrees = method.apply(block, plan.settings)
    before, halo = block.values, plan.halo
    if method.keeps_to_plane:
        before, halo = np.ascontiguousarray(before[core]), 0
    largest = functools.reduce(np.maximum, degrees)
    settled = np.empty(raw.shape, np.float32)
    units, nodata = plan.units, planes.nodata
    if out.dtype != raw.dtype:
        units, raw = units.for_float32(), as_float32(raw)
        nodata = None if nodata is None else np.float32(nodata)
    settle(before, after, largest, halo, *_limits(units), settled)
    out[...] = settled if units.is_lossless else units.to_image(settled)
    if raw.itemsize > 8:
        np.copyto(out, raw, where=settled == block.values[core])
    elif not units.is_lossless or (raw.itemsize > 2 and not is_plain(before)):
        bits = f"u{raw.itemsize}"
        keep_unchanged(before, halo, settled, raw.view(bits), out.view(bits))
    restore_untouchable(out, raw, free, nodata)
    for target, degree in zip(maps, degrees if len(maps) > 1 else [largest], strict=False):
        crop_degrees(degree, halo, settled)
        target[...] = settled if free is None else settled * free


def _limits(units: Units) -> tuple[np.float32, np.float32, bool]:
    """What `settle` must do before a plain cast: the range to clip to, and whether to round."""
    dtype: Any = units.dtype if units.is_lossless else np.dtype(np.float32)
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    return np.float32(limits.min), np.float32(limits.max), dtype.kind != "f"
