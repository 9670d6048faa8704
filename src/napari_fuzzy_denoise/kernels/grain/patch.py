"""An 8 x 8 patch of float32 as 64 lanes, and its transforms. Nothing here checks bounds."""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from ..lanes import Lanes, address, call_llvm, compiled_only, operation, reordered

SIDE = 8
_Rows = list[Any]

_PATCH = Lanes(types.float32, SIDE * SIDE)
_ROW, _WHOLE = (ir.VectorType(ir.FloatType(), count) for count in (SIDE, SIDE * SIDE))
# The orthonormal DCT-II: _BASIS[frequency][position].
_BASIS = [
    [math.sqrt((2 if k else 1) / SIDE) * math.cos(math.pi * k * (n + 0.5) / SIDE) for n in range(SIDE)]
    for k in range(SIDE)
]


def _joined(builder: Any, rows: _Rows) -> Any:
    while len(rows) > 1:
        order = list(range(2 * rows[0].type.count))
        rows = [
            reordered(builder, one, order, other) for one, other in zip(rows[::2], rows[1::2], strict=True)
        ]
    return rows[0]


def _rows(builder: Any, whole: Any) -> _Rows:
    return [
        reordered(builder, whole, list(range(start, start + SIDE))) for start in range(0, SIDE * SIDE, SIDE)
    ]


def _combined(builder: Any, weights: list[float], rows: _Rows) -> Any:
    result = builder.fmul(_ROW([weights[0]] * SIDE), rows[0])
    for weight, row in zip(weights[1:], rows[1:], strict=True):
        result = call_llvm(builder, "fmuladd", _ROW([weight] * SIDE), row, result)
    return result


def _transposed(builder: Any, rows: _Rows) -> _Rows:
    """Three rounds of the interleavings that processors have single instructions for."""
    for pairs, low, step in (
        (((0, 1), (2, 3), (4, 5), (6, 7)), [0, 8, 1, 9, 4, 12, 5, 13], 2),
        (((0, 2), (1, 3), (4, 6), (5, 7)), [0, 1, 8, 9, 4, 5, 12, 13], 2),
        (((0, 4), (1, 5), (2, 6), (3, 7)), [0, 1, 2, 3, 8, 9, 10, 11], 4),
    ):
        orders = low, [place + step for place in low]
        rows = [reordered(builder, rows[a], order, rows[b]) for a, b in pairs for order in orders]
    return rows[::2] + rows[1::2]


def _dct(builder: Any, rows: _Rows, step: int = 1) -> _Rows:
    """The DCT down the columns. Even frequencies see mirrored sums, and odd ones mirrored differences."""
    if len(rows) == 1:
        return [_combined(builder, _BASIS[0][:1], rows)]
    half = len(rows) // 2
    even = _dct(builder, [builder.fadd(rows[n], rows[-1 - n]) for n in range(half)], 2 * step)
    differences = [builder.fsub(rows[n], rows[-1 - n]) for n in range(half)]
    odd = [_combined(builder, basis[:half], differences) for basis in _BASIS[step :: 2 * step]]
    return [row for pair in zip(even, odd, strict=True) for row in pair]


def _inverse_dct(builder: Any, rows: _Rows, step: int = 1) -> _Rows:
    if len(rows) == 1:
        return [_combined(builder, _BASIS[0][:1], rows)]
    even = _inverse_dct(builder, rows[::2], 2 * step)
    bases = _BASIS[step :: 2 * step]
    odd = [_combined(builder, [basis[n] for basis in bases], rows[1::2]) for n in range(len(even))]
    return list(map(builder.fadd, even, odd)) + list(map(builder.fsub, even, odd))[::-1]


def _haar(builder: Any, rows: _Rows) -> _Rows:
    """The orthonormal Haar transform down the columns, coarsest first."""
    details: _Rows = []
    while len(rows) > 1:
        scale = _ROW([math.sqrt(len(rows) / (2 * SIDE))] * SIDE)
        details[:0] = [builder.fmul(row, scale) for row in map(builder.fsub, rows[::2], rows[1::2])]
        rows = list(map(builder.fadd, rows[::2], rows[1::2]))
    return [_combined(builder, _BASIS[0][:1], rows), *details]


def _inverse_haar(builder: Any, rows: _Rows) -> _Rows:
    means = [_combined(builder, _BASIS[0][:1], rows[:1])]
    while (count := len(means)) < SIDE:
        scales = [_ROW([sign * math.sqrt(count / SIDE)] * SIDE) for sign in (1, -1)]
        pairs = zip(means, rows[count : 2 * count], strict=True)
        means = [
            call_llvm(builder, "fmuladd", detail, scale, mean) for mean, detail in pairs for scale in scales
        ]
    return means


def _row_pointers(context: Any, builder: Any, kinds: Any, arguments: Any) -> _Rows:
    width = builder.extract_value(context.make_array(kinds[0])(context, builder, arguments[0]).shape, 1)
    pointers = [address(context, builder, kinds[:3], arguments[:3])]
    for _ in range(SIDE - 1):
        pointers.append(builder.gep(pointers[-1], [width]))
    return [builder.bitcast(pointer, _ROW.as_pointer()) for pointer in pointers]


def _is_plane(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.dtype, kind.ndim, kind.layout) == (types.float32, 2, "C")


@compiled_only
def load_patch(_: Any, plane: Any, y: Any, x: Any) -> Any:
    """``plane[y : y + 8, x : x + 8]`` of a C-contiguous float32 plane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = _row_pointers(context, builder, signature.args, arguments)
        return _joined(builder, [builder.load(pointer, align=4) for pointer in pointers])

    return (_PATCH(plane, y, x), generate) if _is_plane(plane) else None


@compiled_only
def store_patch(_: Any, plane: Any, y: Any, x: Any, patch: Any) -> Any:
    """``plane[y : y + 8, x : x + 8] = patch``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = _row_pointers(context, builder, signature.args, arguments)
        for row, pointer in zip(_rows(builder, arguments[3]), pointers, strict=True):
            builder.store(row, pointer, align=4)

    return (types.void(plane, y, x, patch), generate) if _is_plane(plane) else None


def _slot_pointer(context: Any, builder: Any, kinds: Any, arguments: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, arguments[0]).data
    slot = context.cast(builder, arguments[1], kinds[1], types.intp)
    return builder.gep(builder.bitcast(data, _WHOLE.as_pointer()), [slot])


@compiled_only
def load_slot(_: Any, patches: Any, slot: Any) -> Any:
    """One of the patches that lie below each other in an array 8 wide. That takes fewer, wider loads."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_slot_pointer(context, builder, signature.args, arguments), align=4)

    return (_PATCH(patches, slot), generate) if _is_plane(patches) else None


@compiled_only
def store_slot(_: Any, patches: Any, slot: Any, patch: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _slot_pointer(context, builder, signature.args, arguments), align=4)

    return (types.void(patches, slot, patch), generate) if _is_plane(patches) else None


def _separable(down_columns: Callable[[Any, _Rows], _Rows]) -> Any:
    """A 2-D transform. To save a transposition, coefficients are indexed (along x, along y)."""

    def emit(builder: Any, patch: Any) -> Any:
        turned = _transposed(builder, down_columns(builder, _rows(builder, patch)))
        return _joined(builder, down_columns(builder, turned))

    def transform(_: Any, patch: Any) -> Any:
        return _PATCH(patch), operation(emit)

    return compiled_only(transform)


dct, inverse_dct, haar, inverse_haar = map(_separable, (_dct, _inverse_dct, _haar, _inverse_haar))


@compiled_only
def neighbour_sum(_: Any, patch: Any) -> Any:
    """The sum of each value's four neighbours. At the edges, the value itself stands in."""

    def emit(builder: Any, values: Any) -> Any:
        def moved(down: int, right: int) -> Any:
            rows, columns = (
                [min(max(place + step, 0), SIDE - 1) for place in range(SIDE)] for step in (down, right)
            )
            return reordered(builder, values, [SIDE * row + column for row in rows for column in columns])

        return builder.fadd(builder.fadd(moved(-1, 0), moved(1, 0)), builder.fadd(moved(0, -1), moved(0, 1)))

    return _PATCH(patch), operation(emit)
