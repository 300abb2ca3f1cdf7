"""Sixteen single-precision numbers as one Numba value.

No compiler vectorises a triangular solve by itself. These operations emit LLVM's generic vector
instructions, which it lowers to whatever the processor has. They work only inside kernels.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FUSE = ("contract",)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="distmono_lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _shuffle(builder: Any, first: Any, second: Any, picks: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), WIDTH)(list(picks)))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """array[index : index + WIDTH], unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4, typ=_VECTOR)

    return _lanes(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index : index + WIDTH] = value, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    return types.void(array, types.intp, _lanes), emit


def emit_gather(
    context: Any, builder: Any, kinds: Sequence[Any], args: Sequence[Any], vector: Any
) -> Any:
    """Fill a `vector` lane by lane, as the instruction for it is slower on many processors.

    `args` are an array, unsigned indices into it and the first to use; `kinds` are the arrays'.
    """
    data = context.make_array(kinds[0])(context, builder, args[0]).data
    picks = builder.gep(context.make_array(kinds[1])(context, builder, args[1]).data, [args[2]])
    lanes = vector(None)
    for lane in map(ir.IntType(32), range(vector.count)):
        pick = builder.load(builder.gep(picks, [lane]))
        pick = context.cast(builder, pick, kinds[1].dtype, types.uintp)
        lanes = builder.insert_element(lanes, builder.load(builder.gep(data, [pick])), lane)
    return lanes


@intrinsic
def gather(typing: Any, array: Any, indices: Any, index: Any) -> Any:
    """array[indices[index : index + WIDTH]] for unsigned indices, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_gather(context, builder, (array, indices), args, _VECTOR)

    return _lanes(array, indices, types.intp), emit


def _prefetch(locality: int) -> Any:
    @intrinsic
    def hint(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
            kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
            function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
            address = builder.bitcast(_address(context, builder, array, *args), pointer)
            builder.call(function, [address, word(0), word(locality), word(1)])

        return types.void(array, types.intp), emit

    return hint


# Both take (array, index), and an index out of range is harmless. The second is for data that
# is read once, and should not push anything out of the larger caches.
prefetch, prefetch_once = _prefetch(3), _prefetch(0)


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """The same number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), args[0], ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * WIDTH)

    return _lanes(types.float32), emit


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        for distance in (8, 4, 2, 1):
            partners = _shuffle(builder, sums, sums, [lane ^ distance for lane in range(WIDTH)])
            sums = builder.fadd(sums, partners)
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(_lanes), emit


def _recurrence(step: int) -> Any:
    """Solves y[i] = term[i] + factor[i]·y[i − step] by recursive doubling, for step = ±1."""

    @intrinsic
    def solve(typing: Any, factor: Any, term: Any, previous: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            factors, terms, earlier = args
            for distance in (1, 2, 4, 8):
                sources = (lane - step * distance for lane in range(WIDTH))
                picks = [source if 0 <= source < WIDTH else WIDTH for source in sources]
                shifted = _shuffle(builder, terms, _VECTOR([0.0] * WIDTH), picks)
                terms = builder.fadd(
                    terms, builder.fmul(factors, shifted, flags=_FUSE), flags=_FUSE
                )
                shifted = _shuffle(builder, factors, _VECTOR([1.0] * WIDTH), picks)
                factors = builder.fmul(factors, shifted)
            carry = _shuffle(builder, earlier, earlier, [WIDTH - 1 if step > 0 else 0] * WIDTH)
            return builder.fadd(terms, builder.fmul(factors, carry, flags=_FUSE), flags=_FUSE)

        return _lanes(_lanes, _lanes, _lanes), emit

    return solve


# Both take (factor, term, previous), where `previous` is the result for the adjoining lanes.
recur_up, recur_down = _recurrence(1), _recurrence(-1)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=_FUSE)

        return _lanes(_lanes, _lanes), emit

    @overload(operation)
    def on_lanes(left, right):  # type: ignore[no-untyped-def]  # Numba compares the signatures
        return (lambda left, right: apply(left, right)) if left == right == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
