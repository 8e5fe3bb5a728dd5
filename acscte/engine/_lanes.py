"""One row of a strip of columns as a single LLVM vector, for use in numba.

LLVM splits the vector over whatever registers the CPU has. Arithmetic operators work
on it, with a plain number on either side. They never mix lanes, so a column's readout does
not depend on its neighbours or on ``WIDTH``. `shifted`, `total` and `any_less` work across lanes.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, register_model


def _cpu_features() -> str:
    if not config.ENABLE_AVX:
        return ""
    if config.CPU_FEATURES is not None:
        return config.CPU_FEATURES
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


HAS_AVX2 = "+avx2" in _cpu_features()
HAS_AVX512 = "+avx512f" in _cpu_features()
#: The columns in a strip: the most for which a running maximum and two sums fit in registers.
WIDTH = 64 if HAS_AVX512 else 32
#: The side of the squares that `transpose` turns.
TILE = 8

FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
INDEX = ir.IntType(32)

#: For annotations; numba finds the type itself.
Lanes: TypeAlias = Any
#: What an intrinsic gives numba: its signature, and the function that writes its code.
Overload: TypeAlias = tuple[Signature, Callable[..., ir.Value]]


class _LanesType(types.Type):
    pass


lanes_type = _LanesType(f"lanes{WIDTH}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, FLOATS)


def pointer_to(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    """Point at ``array[index]``, for arguments (array, index, ...)."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = [context.cast(builder, args[1], index_type, types.intp)]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - 1)
    return cgutils.get_item_pointer(
        context, builder, array_type, array, index, False, context.enable_boundscheck
    )


def declared(builder: ir.IRBuilder, name: str, returns: ir.Type, *takes: ir.Type) -> ir.Function:
    """Return one of LLVM's own functions."""
    return cgutils.get_or_insert_function(builder.module, ir.FunctionType(returns, takes), name)


def _spread(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, value_type: types.Type
) -> ir.Value:
    """Return a plain number in every lane, and lanes as they are."""
    if value_type == lanes_type:
        return value
    scalar = context.cast(builder, value, value_type, types.float32)
    first = builder.insert_element(FLOATS(None), scalar, INDEX(0))
    return builder.shuffle_vector(first, first, INTEGERS(None))


def _elementwise(
    emit: Callable[..., ir.Value], returns: types.Type = lanes_type, operands: int = 2
) -> Callable[..., ir.Value]:
    """Make an intrinsic from ``emit(builder, *operands)``."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        typed = zip(args, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *each) for each in typed))

    # numba takes the number of operands from the signature.
    typers = {
        1: lambda typing, a: (returns(a), generate),
        2: lambda typing, a, b: (returns(a, b), generate),
        4: lambda typing, a, b, c, d: (returns(a, b, c, d), generate),
    }
    return intrinsic(typers[operands])


def _overload(python_operator: object, instruction: str) -> None:
    apply = _elementwise(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])
    )
    overload(python_operator, jit_options={"forceinline": True})(
        lambda a, b: (lambda a, b: apply(a, b)) if lanes_type in (a, b) else None
    )


_overload(operator.add, "fadd")
_overload(operator.sub, "fsub")
_overload(operator.mul, "fmul")
_overload(operator.truediv, "fdiv")


def _emit_larger(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    # Floats order like their bits unless both are negative, and the integer maximum
    # leaves the multiply-add units free.
    a_bits = builder.bitcast(a, INTEGERS)
    b_bits = builder.bitcast(b, INTEGERS)
    bits = builder.select(builder.icmp_signed(">", a_bits, b_bits), a_bits, b_bits)
    return builder.bitcast(bits, FLOATS)


def _emit_any_less(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _emit_smaller(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _emit_clipped(builder: ir.IRBuilder, a: ir.Value, limit: ir.Value) -> ir.Value:
    a = _emit_smaller(builder, a, limit)
    lowest = builder.fneg(limit)
    return builder.select(builder.fcmp_ordered(">", a, lowest), a, lowest)


def _of_llvm(name: str) -> Callable[..., ir.Value]:
    def emit(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
        return builder.call(declared(builder, f"llvm.{name}.v{WIDTH}f32", FLOATS, FLOATS), [a])

    return _elementwise(emit, operands=1)


#: The maximum of two operands, of which at least one is not negative.
larger = _elementwise(_emit_larger)
smaller = _elementwise(_emit_smaller)
any_less = _elementwise(_emit_any_less, types.boolean)
#: The third operand where the first is greater than the second, and else the fourth.
if_greater = _elementwise(
    lambda builder, a, b, yes, no: builder.select(builder.fcmp_ordered(">", a, b), yes, no),
    operands=4,
)
#: The first operand, kept between minus and plus the second.
clipped = _elementwise(_emit_clipped)
root = _of_llvm("sqrt")
absolute = _of_llvm("fabs")


@intrinsic(prefer_literal=True)
def shifted(typing: Context, left: types.Type, right: types.Type, by: types.Type) -> Overload:
    """Return the lanes of ``left`` from number ``by`` on, followed by the first of ``right``."""
    order = INTEGERS(list(range(by.literal_value, by.literal_value + WIDTH)))
    return lanes_type(left, right, by), lambda _, builder, __, args: builder.shuffle_vector(
        *args[:2], order
    )


@intrinsic
def total(typing: Context, value: types.Type) -> Overload:
    """Return the sum of the lanes."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        lanes = [builder.extract_element(args[0], INDEX(i)) for i in range(WIDTH)]
        return functools.reduce(builder.fadd, lanes)

    return types.float32(lanes_type), generate


@intrinsic
def zeros(typing: Context) -> Overload:
    """Return zero in every lane."""
    return lanes_type(), lambda *_: FLOATS(None)


@intrinsic
def load(typing: Context, strip: types.Type, row: types.Type) -> Overload:
    """Return ``strip[row]`` of a float32 array with contiguous rows, ``WIDTH`` wide."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        pointer = pointer_to(context, builder, signature, args)
        return builder.load(builder.bitcast(pointer, FLOATS.as_pointer()), align=4)

    return lanes_type(strip, row), generate


@intrinsic
def store(typing: Context, strip: types.Type, row: types.Type, value: types.Type) -> Overload:
    """Set ``strip[row]`` of a float32 array with contiguous rows, ``WIDTH`` wide."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> None:
        pointer = pointer_to(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(pointer, FLOATS.as_pointer()), align=4)

    return types.void(strip, row, lanes_type), generate


@intrinsic
def transpose(
    typing: Context, source: types.Type, row: types.Type, column: types.Type, target: types.Type
) -> Overload:
    """Copy the square at ``source[row, column]`` to ``target[column, row]``, transposed."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> None:
        def line(which: int, j: ir.Value, n: int, i: ir.Value) -> ir.Value:
            array = context.make_array(signature.args[which])(context, builder, args[which])
            index = [builder.add(j, j.type(n)), i]
            start = cgutils.get_item_pointer(context, builder, signature.args[which], array, index)
            return builder.bitcast(start, ir.VectorType(ir.FloatType(), TILE).as_pointer())

        lines = [builder.load(line(0, args[1], n, args[2]), align=4) for n in range(TILE)]
        # Each round interleaves the first half of the lines with the second.
        half = TILE // 2
        order = ir.VectorType(INDEX, TILE)
        zips = [order([start + n // 2 + n % 2 * TILE for n in range(TILE)]) for start in (0, half)]
        for _ in range(TILE.bit_length() - 1):
            pairs = zip(lines[:half], lines[half:], strict=True)
            lines = [builder.shuffle_vector(a, b, each) for a, b in pairs for each in zips]
        for n, value in enumerate(lines):
            builder.store(value, line(3, args[2], n, args[1]), align=4)

    return types.void(source, types.intp, types.intp, target), generate
