"""Short vectors as a Numba type over LLVM's own, which LLVM maps onto whatever registers the processor has.

They serve twice. A *block* is four doubles: a 2x2 matrix by rows. *Lanes* are `LANES` independent scenarios, one in
each element, so that one pass over a shared matrix serves them all. The arithmetic operators work element by element
and accept a scalar on either side. A set of lanes is an integer with a bit for each.

Arrays must be C-contiguous. `NUMBA_BOUNDSCHECK=1` checks these loads and stores as it checks ordinary indexing.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import Array, inline

LANES = 16
LANE_SET = np.uint16
ALL_LANES = 2**LANES - 1

Vector = Any  # how kernels annotate a value of this module's type

_CACHE_LINE = 64
_I32 = ir.IntType(32)
_NO_FUSING = "afn"  # a flag without effect on these operations. Numba would give its own to one that has none


def aligned(shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE)


class VectorType(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.width))


def _shuffled(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_I32, len(order)), order))


def _spread(context: Any, builder: Any, value: Any, source: Any, vector: VectorType) -> Any:
    if isinstance(source, VectorType):
        return value
    empty = ir.Constant(context.get_value_type(vector), None)
    first = builder.insert_element(empty, context.cast(builder, value, source, vector.dtype), _I32(0))
    return _shuffled(builder, first, [0] * vector.width)


def _common(*operands: Any) -> VectorType | None:
    vectors = {operand for operand in operands if isinstance(operand, VectorType)}
    fits = len(vectors) == 1 and all(isinstance(operand, VectorType | types.Number) for operand in operands)
    return vectors.pop() if fits else None


def _combined(builder: Any, instruction: str, left: Any, right: Any) -> Any:
    """One operation on vectors. A sum takes in the product that is written on its right, or else that on its left.

    Left to choose, LLVM may fuse two copies of a formula differently. The last bit of a lane's result would then depend
    on which copy its neighbours have led it to.
    """
    is_product = [getattr(operand, "opname", "") == "fmul" for operand in (left, right)]
    if instruction not in ("fadd", "fsub") or not any(is_product):
        return getattr(builder, instruction)(left, right, flags=(_NO_FUSING,))
    (a, b), other = (right.operands, left) if is_product[1] else (left.operands, right)
    if getattr(a, "opname", "") == "shufflevector":  # a minus sign on a spread scalar would cost an instruction
        a, b = b, a
    if instruction == "fsub":
        a, other = (builder.fneg(a), other) if is_product[1] else (a, builder.fneg(other))
    kind, bits = left.type, 32 if isinstance(left.type.element, ir.FloatType) else 64
    name, signature = f"llvm.fmuladd.v{kind.count}f{bits}", ir.FunctionType(kind, [kind] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [a, b, other])


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    type_callable(function)(lambda _: lambda left, right: _common(left, right))

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = (_spread(context, builder, args[k], signature.args[k], signature.return_type) for k in (0, 1))
        return _combined(builder, instruction, left, right)

    for operands in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *operands)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


def _pointer(context: Any, builder: Any, signature: Any, args: Any, item: Any, per_row: int) -> Any:
    """The first of `per_row` items that make up row args[1] of the array args[0]."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        size = ir.Constant(row.type, context.get_abi_sizeof(item) * per_row)
        cgutils.do_boundscheck(context, builder, row, builder.udiv(builder.mul(array.nitems, array.itemsize), size))
    return builder.gep(builder.bitcast(array.data, item.as_pointer()), [builder.mul(row, row.type(per_row))])


def _contiguous(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C"


def _pair_item(array: Any) -> Any:
    if array.ndim == 3:
        return VectorType(array.dtype, LANES)
    return getattr(array.dtype, "underlying_float", array.dtype)


@intrinsic
def pair(_: Any, array: Any, row: Any) -> Any:
    """The two parts of a row: scalars of a complex (n,) or a real (n, 2) array, lanes of an (n, 2, LANES) array.

    A kernel that reads its voltages with this serves scalars and lanes from one source.
    """
    item = _pair_item(array)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _pointer(context, builder, signature, args, context.get_value_type(item), 2)
        parts = [builder.load(builder.gep(first, [_I32(k)]), align=4) for k in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return (types.UniTuple(item, 2)(array, row), lower) if _contiguous(array) else None


@intrinsic
def set_pair(_: Any, array: Any, row: Any, first: Any, second: Any) -> Any:
    """The inverse of `pair`."""
    item = _pair_item(array)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start = _pointer(context, builder, signature, args, context.get_value_type(item), 2)
        for k in (0, 1):
            builder.store(args[2 + k], builder.gep(start, [_I32(k)]), align=4)

    return (types.void(array, row, item, item), lower) if _contiguous(array) else None


def _prefetcher(width: int) -> Any:
    @intrinsic
    def fetch(_: Any, array: Any, row: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
            byte, size = ir.IntType(8).as_pointer(), width * array.dtype.bitwidth // 8
            data = builder.bitcast(context.make_array(array)(context, builder, args[0]).data, byte)
            first = builder.gep(data, [builder.mul(args[1], args[1].type(size))])
            hint = ir.FunctionType(ir.VoidType(), [byte, _I32, _I32, _I32])
            function = cgutils.get_or_insert_function(builder.module, hint, "llvm.prefetch.p0")
            for offset in range(0, size, _CACHE_LINE):
                builder.call(function, [builder.gep(first, [_I32(offset)]), _I32(0), _I32(2), _I32(1)])

        return types.void(array, types.int64), lower

    return fetch


# Ask for a row ahead of its use. A row past either end is harmless.
prefetch = _prefetcher(2 * LANES)  # of an (n, 2, LANES) array
prefetch_slot = _prefetcher(16)  # of an (n, 4, 4) array
prefetch_item = _prefetcher(1)  # of a flat array


@intrinsic
def keep_rolled(_: Any) -> Any:
    """In a loop's body, keep LLVM from unrolling it: most rows are too short to gain. It makes no instruction."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent", "nounwind", "readnone"))

    return types.void(), lower


def _loader(width: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, row: Any) -> Any:
        vector = VectorType(array.dtype, width)

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_pointer(context, builder, signature, args, context.get_value_type(vector), 1), align=4)

        return (vector(array, row), lower) if _contiguous(array) else None

    return load


block = _loader(4)  # block(array, k): the k-th run of four elements
lanes = _loader(LANES)  # lanes(array, k): the k-th run of LANES elements


@intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    """The inverse of `block` and of `lanes`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args, args[2].type, 1), align=4)

    return (types.void(array, row, vector), lower) if _contiguous(array) and array.dtype == vector.dtype else None


def shuffler(*order: int) -> Any:
    """A function that rearranges a vector: element k of its result is element order[k] of its argument."""

    @intrinsic
    def shuffle(_: Any, vector: Any) -> Any:
        return vector(vector), lambda context, builder, signature, args: _shuffled(builder, args[0], list(order))

    return shuffle


@intrinsic
def make_block(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The block [[a, b], [c, d]]."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = ir.Constant(context.get_value_type(signature.return_type), None)
        for k, value in enumerate(args):
            result = builder.insert_element(result, value, _I32(k))
        return result

    return VectorType(types.float64, 4)(*[types.float64] * 4), lower


@intrinsic
def element(_: Any, vector: Any, index: Any) -> Any:
    """One element of a vector."""
    return vector.dtype(vector, types.intp), lambda context, builder, signature, args: builder.extract_element(*args)


@intrinsic
def like(_: Any, model: Any, value: Any) -> Any:
    """The scalar `value` in the type of `model`: a vector full of it, or a scalar."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(model, VectorType):
            return _spread(context, builder, args[1], value, model)
        return context.cast(builder, args[1], value, model)

    return model(model, value), lower


@inline
def total(x: Vector) -> float:
    """The sum of a block's four elements."""
    return (element(x, 0) + element(x, 2)) + (element(x, 1) + element(x, 3))


def _converter(dtype: Any, instruction: str) -> Any:
    @intrinsic
    def convert(_: Any, vector: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(args[0], context.get_value_type(signature.return_type))

        return VectorType(dtype, vector.width)(vector), lower

    return convert


narrow = _converter(types.float32, "fptrunc")
widen = _converter(types.float64, "fpext")


@intrinsic
def where(_: Any, chosen: Any, yes: Any, no: Any) -> Any:
    """`yes` in the chosen set of lanes and `no` in the others."""
    vector = _common(yes, no)
    if vector is None:
        return None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.trunc(args[0], ir.IntType(vector.width))
        values = (_spread(context, builder, args[k], signature.args[k], vector) for k in (1, 2))
        return builder.select(builder.bitcast(bits, ir.VectorType(ir.IntType(1), vector.width)), *values)

    return vector(types.int64, yes, no), lower


@intrinsic
def exceeds(_: Any, left: Any, right: Any) -> Any:
    """The set of lanes in which left > right."""
    vector = _common(left, right)
    if vector is None:
        return None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = (_spread(context, builder, args[k], signature.args[k], vector) for k in (0, 1))
        bits = builder.bitcast(builder.fcmp_ordered(">", *values), ir.IntType(vector.width))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(left, right), lower


@intrinsic
def peak(_: Any, so_far: Any, value: Any) -> Any:
    """max(so_far, |value|) for so_far >= 0, of vectors or scalars. NaN counts as the largest, so it is never lost."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = getattr(so_far, "dtype", so_far).bitwidth
        integer, magnitude = ir.IntType(bits), 2 ** (bits - 1) - 1
        if isinstance(so_far, VectorType):
            integer, magnitude = ir.VectorType(integer, so_far.width), [magnitude] * so_far.width
        # Floats without a sign are ordered like their bit patterns.
        old = builder.bitcast(args[0], integer)
        new = builder.and_(builder.bitcast(args[1], integer), ir.Constant(integer, magnitude))
        return builder.bitcast(builder.select(builder.icmp_signed(">", new, old), new, old), args[0].type)

    return so_far(so_far, so_far), lower
