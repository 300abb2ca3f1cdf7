"""Copying, summing and multiplying a short run of an array, with no branch on its length.

Sparse rows have lengths that the processor cannot predict, and a wrong guess costs it as much
as several entries. These work only inside kernels, unchecked, and always touch RUN entries.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from distmono.kernels.simd import emit_gather

RUN = 8

_WORD = ir.IntType(32)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> tuple[Any, Any]:
    vector = ir.VectorType(context.get_data_type(kind.dtype), RUN)
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer()), vector


def _load(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    pointer, vector = _pointer(context, builder, kind, array, index)
    return builder.load(pointer, align=4, typ=vector)


def _shuffle(builder: Any, vector: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_WORD, RUN)(picks))


def _splat(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, RUN)(None), number, _WORD(0))
    return _shuffle(builder, first, [0] * RUN)


def _sum(builder: Any, run: Any, length: Any) -> Any:
    lanes = ir.VectorType(length.type, RUN)(list(range(RUN)))
    inside = builder.icmp_signed("<", lanes, _splat(builder, length))
    sums = builder.select(inside, run, run.type([0.0] * RUN))
    for distance in (4, 2, 1):
        sums = builder.fadd(sums, _shuffle(builder, sums, [k ^ distance for k in range(RUN)]))
    return builder.extract_element(sums, _WORD(0))


@intrinsic
def copy_run(typing: Any, source: Any, start: Any, change: Any, target: Any, slot: Any) -> Any:
    """Copy from `start` to `slot`: indices plus `change`, or doubles times it, as singles."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        run = _load(context, builder, source, *args[:2])
        pointer, vector = _pointer(context, builder, target, *args[3:])
        changes = _splat(builder, args[2])
        if isinstance(source.dtype, types.Integer):
            run = builder.add(run, changes)
        else:
            run = builder.fptrunc(builder.fmul(run, changes), vector)
        builder.store(run, pointer, align=4)

    return types.void(source, types.intp, source.dtype, target, types.intp), emit


@intrinsic
def sum_run(typing: Any, array: Any, start: Any, length: Any) -> Any:
    """The sum of array[start : start + min(length, RUN)], in doubles."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _sum(builder, _load(context, builder, array, *args[:2]), args[2])

    return types.float64(array, types.intp, types.int64), emit


@intrinsic
def dot_run(typing: Any, values: Any, columns: Any, start: Any, length: Any, x: Any) -> Any:
    """As `sum_run`, of values[k]·x[columns[k]] for unsigned columns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        run = _load(context, builder, values, args[0], args[2])
        factors = emit_gather(context, builder, (x, columns), (args[4], *args[1:3]), run.type)
        return _sum(builder, builder.fmul(run, factors), args[3])

    return types.float64(values, columns, types.intp, types.int64, x), emit
