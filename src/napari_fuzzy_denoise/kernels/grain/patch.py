"""An 8 x 8 patch of float32 as one value in compiled code, held in vector registers.

numba vectorises long loops only. Patch arithmetic written as loops of eight runs several times slower and
takes far longer to compile. LLVM maps these vectors to whatever the processor has.

Patches support ``+ - * /`` with each other and with numbers. Nothing here checks bounds.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..jit import cgutils

SIDE = 8
_Rows = list[Any]

_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)
_ROW = ir.VectorType(_FLOAT, SIDE)
_WHOLE = ir.VectorType(_FLOAT, SIDE * SIDE)
# The orthonormal DCT-II: _BASIS[frequency][position].
_BASIS = [
    [math.sqrt((2 if k else 1) / SIDE) * math.cos(math.pi * k * (n + 0.5) / SIDE) for n in range(SIDE)]
    for k in range(SIDE)
]


class _PatchType(types.Type):
    pass


_PATCH = _PatchType("GrainPatch")
register_model(_PatchType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WHOLE))


def _compiled_only(typer: Callable[..., Any]) -> Any:
    """An intrinsic. Callers leave out its first argument, the typing context."""
    return intrinsic(typer)


def _joined(builder: Any, rows: _Rows) -> Any:
    while len(rows) > 1:
        order = ir.VectorType(_INDEX, 2 * rows[0].type.count)(list(range(2 * rows[0].type.count)))
        rows = [builder.shuffle_vector(*pair, order) for pair in zip(rows[::2], rows[1::2], strict=True)]
    return rows[0]


def _rows(builder: Any, whole: Any) -> _Rows:
    return [
        _shuffled(builder, whole, whole, list(range(start, start + SIDE)))
        for start in range(0, SIDE * SIDE, SIDE)
    ]


def _reordered(builder: Any, values: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(values, values, ir.VectorType(_INDEX, len(order))(order))


def _operation(emit: Callable[..., Any]) -> Any:
    """Code from ``emit(builder, *arguments)``, which sees patches and numbers as vectors of 64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def widened(kind: Any, value: Any) -> Any:
            if kind == _PATCH:
                return value
            number = context.cast(builder, value, kind, types.float32)
            return _reordered(
                builder, builder.insert_element(_WHOLE(ir.Undefined), number, _INDEX(0)), [0] * SIDE**2
            )

        return emit(builder, *map(widened, signature.args, arguments))

    return generate


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, SIDE)(order))


def _multiply_add(builder: Any, first: Any, second: Any, addend: Any) -> Any:
    kind = ir.FunctionType(_ROW, [_ROW] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{SIDE}f32")
    return builder.call(function, [first, second, addend])


def _combined(builder: Any, weights: list[float], rows: _Rows) -> Any:
    result = builder.fmul(_ROW([weights[0]] * SIDE), rows[0])
    for weight, row in zip(weights[1:], rows[1:], strict=True):
        result = _multiply_add(builder, _ROW([weight] * SIDE), row, result)
    return result


def _transposed(builder: Any, rows: _Rows) -> _Rows:
    """Three rounds of the interleavings that processors have single instructions for."""
    for pairs, low, step in (
        (((0, 1), (2, 3), (4, 5), (6, 7)), [0, 8, 1, 9, 4, 12, 5, 13], 2),
        (((0, 2), (1, 3), (4, 6), (5, 7)), [0, 1, 8, 9, 4, 5, 12, 13], 2),
        (((0, 4), (1, 5), (2, 6), (3, 7)), [0, 1, 2, 3, 8, 9, 10, 11], 4),
    ):
        orders = low, [place + step for place in low]
        rows = [_shuffled(builder, rows[a], rows[b], order) for a, b in pairs for order in orders]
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
        means = [_multiply_add(builder, detail, scale, mean) for mean, detail in pairs for scale in scales]
    return means


def _folded(builder: Any, join: Callable[[Any, Any], Any], values: Any) -> Any:
    while (half := values.type.count // 2) > 0:
        values = join(*(_reordered(builder, values, list(range(start, start + half))) for start in (0, half)))
    return builder.extract_element(values, _INDEX(0))


def _choose(builder: Any, comparison: str, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, first, second), first, second)


def _row_pointers(context: Any, builder: Any, kinds: Any, arguments: Any) -> _Rows:
    array = context.make_array(kinds[0])(context, builder, arguments[0])
    y, x = (context.cast(builder, arguments[n], kinds[n], types.intp) for n in (1, 2))
    width = builder.extract_value(array.shape, 1)
    pointers = [builder.gep(array.data, [builder.add(builder.mul(y, width), x)])]
    for _ in range(SIDE - 1):
        pointers.append(builder.gep(pointers[-1], [width]))
    return [builder.bitcast(pointer, _ROW.as_pointer()) for pointer in pointers]


def _is_plane(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.dtype, kind.ndim, kind.layout) == (types.float32, 2, "C")


@_compiled_only
def load_patch(_: Any, plane: Any, y: Any, x: Any) -> Any:
    """``plane[y : y + 8, x : x + 8]`` of a C-contiguous float32 plane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = _row_pointers(context, builder, signature.args, arguments)
        return _joined(builder, [builder.load(pointer, align=4) for pointer in pointers])

    return (_PATCH(plane, y, x), generate) if _is_plane(plane) else None


@_compiled_only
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
    return builder.bitcast(
        builder.gep(data, [builder.mul(slot, slot.type(SIDE * SIDE))]), _WHOLE.as_pointer()
    )


@_compiled_only
def load_slot(_: Any, patches: Any, slot: Any) -> Any:
    """One of the patches that lie below each other in an array 8 wide. That takes fewer, wider loads."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_slot_pointer(context, builder, signature.args, arguments), align=4)

    return (_PATCH(patches, slot), generate) if _is_plane(patches) else None


@_compiled_only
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
        return _PATCH(patch), _operation(emit)

    return _compiled_only(transform)


dct, inverse_dct, haar, inverse_haar = map(_separable, (_dct, _inverse_dct, _haar, _inverse_haar))


@_compiled_only
def total(_: Any, patch: Any) -> Any:
    """The sum of all 64 values, always in the same order."""
    return types.float32(patch), _operation(lambda builder, values: _folded(builder, builder.fadd, values))


@_compiled_only
def smallest(_: Any, patch: Any) -> Any:
    def emit(builder: Any, values: Any) -> Any:
        return _folded(builder, functools.partial(_choose, builder, "<"), values)

    return types.float32(patch), _operation(emit)


@_compiled_only
def larger(_: Any, first: Any, second: Any) -> Any:
    """The larger of each pair of values."""
    return _PATCH(first, second), _operation(lambda builder, *pair: _choose(builder, ">", *pair))


@_compiled_only
def smaller(_: Any, first: Any, second: Any) -> Any:
    return _PATCH(first, second), _operation(lambda builder, *pair: _choose(builder, "<", *pair))


@_compiled_only
def swapped(_: Any, patch: Any, old: Any, new: Any) -> Any:
    """With `new` wherever it has `old`."""

    def emit(builder: Any, values: Any, old: Any, new: Any) -> Any:
        return builder.select(builder.fcmp_ordered("==", values, old), new, values)

    return _PATCH(patch, old, new), _operation(emit)


@_compiled_only
def neighbour_sum(_: Any, patch: Any) -> Any:
    """The sum of each value's four neighbours. At the edges, the value itself stands in."""

    def emit(builder: Any, values: Any) -> Any:
        def shifted(down: int, right: int) -> Any:
            rows, columns = (
                [min(max(place + step, 0), SIDE - 1) for place in range(SIDE)] for step in (down, right)
            )
            return _reordered(builder, values, [SIDE * row + column for row in rows for column in columns])

        return builder.fadd(
            builder.fadd(shifted(-1, 0), shifted(1, 0)), builder.fadd(shifted(0, -1), shifted(0, 1))
        )

    return _PATCH(patch), _operation(emit)


def _define(symbol: Any, instruction: str) -> None:
    def typer(first: Any, second: Any) -> Any:
        kinds = first, second
        fits = _PATCH in kinds and all(kind == _PATCH or isinstance(kind, types.Float) for kind in kinds)
        return _PATCH if fits else None

    type_callable(symbol)(lambda _: typer)
    generate = _operation(lambda builder, *both: getattr(builder, instruction)(*both))
    for kinds in ((_PatchType, _PatchType), (_PatchType, types.Float), (types.Float, _PatchType)):
        lower_builtin(symbol, *kinds)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
