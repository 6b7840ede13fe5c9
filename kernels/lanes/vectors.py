"""Operations on vectors that only the lanes need."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..jit import Array, inline
from ..simd import ALL_LANES, LANES, Vector, VectorType, exceeds, pair, set_pair, where


@intrinsic
def _fence(_: Any) -> Any:
    """Keep LLVM from joining the loads before this with the stores after it. It makes no instruction."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.fence("acq_rel", "singlethread")

    return types.void(), lower


@inline
def set_some(array: Array, row: int, chosen: int, first: Vector, second: Vector) -> None:
    """`set_pair` in the chosen lanes only. It blends and stores, since a masked store is slow on many processors."""
    if chosen != ALL_LANES:
        old_first, old_second = pair(array, row)
        _fence()
        first, second = where(chosen, first, old_first), where(chosen, second, old_second)
    set_pair(array, row, first, second)


@intrinsic
def converted(_: Any, vector: Any, model: Any) -> Any:
    """A vector in the precision of the vector `model`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if vector == model:
            return args[0]
        convert = builder.fpext if model.dtype.bitwidth > vector.dtype.bitwidth else builder.fptrunc
        return convert(args[0], args[1].type)

    return (model(vector, model), lower) if isinstance(vector, VectorType) else None


@intrinsic
def larger_of(_: Any, left: Any, right: Any) -> Any:
    """The larger of two vectors in each lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return left(left, left), lower


@inline
def outside(value: Vector, low: float, high: float) -> int:
    """The lanes that lie outside a range."""
    return exceeds(low, value) | exceeds(value, high)


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""
    return bits(bits), lambda context, builder, signature, args: builder.cttz(args[0], ir.IntType(1)(1))


@inline
def assign(masks: Array, i: int, lane: int, on: bool) -> None:
    """Put a lane into the set masks[i], or take it out."""
    masks[i] = masks[i] | (1 << lane) if on else masks[i] & (ALL_LANES ^ (1 << lane))


@inline
def count(chosen: int) -> int:
    """The size of a set of lanes."""
    total = 0
    for lane in range(LANES):
        total += chosen >> lane & 1
    return total
