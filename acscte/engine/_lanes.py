"""One row of a strip of columns as a single LLVM vector, for use in numba.

LLVM splits the vector over whatever registers the CPU has. Arithmetic operators work
on it, with a plain number on either side. Lanes never mix, so a column's result does
not depend on its neighbours or on ``WIDTH``.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, register_model


def _has_avx512() -> bool:
    features = config.CPU_FEATURES
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:
            return False
    return "+avx512f" in features


# As wide as leaves a running maximum and two sums in registers.
WIDTH = 64 if _has_avx512() else 32

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_INDEX = ir.IntType(32)

# A look-up table has 256 linear pieces in each octave of (level + 256).
TABLE_OFFSET = 256
TABLE_SIZE = 16 * TABLE_OFFSET
_PIECE_SHIFT = 23 - 8
_FIRST_PIECE = (127 + 8) << 8

#: What an intrinsic gives numba: its signature, and the function that writes its code.
Overload: TypeAlias = tuple[Signature, Callable[..., ir.Value]]


class _LanesType(types.Type):
    pass


_lanes = _LanesType(f"lanes{WIDTH}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _pointer(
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


def _spread(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, value_type: types.Type
) -> ir.Value:
    if value_type == _lanes:
        return value
    scalar = context.cast(builder, value, value_type, types.float32)
    first = builder.insert_element(_FLOATS(None), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _elementwise(
    emit: Callable[..., ir.Value], returns: types.Type = _lanes
) -> Callable[..., ir.Value]:
    """Make an intrinsic of two operands from ``emit(builder, a, b)``."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        operands = zip(args, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *each) for each in operands))

    return intrinsic(lambda typing, a, b: (returns(a, b), generate))


def _overload(python_operator: object, instruction: str) -> None:
    apply = _elementwise(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])
    )
    overload(python_operator, jit_options={"forceinline": True})(
        lambda a, b: (lambda a, b: apply(a, b)) if _lanes in (a, b) else None
    )


_overload(operator.add, "fadd")
_overload(operator.sub, "fsub")
_overload(operator.mul, "fmul")
_overload(operator.truediv, "fdiv")


def _emit_larger(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    # Floats order like their bits unless both are negative, and the integer maximum
    # leaves the multiply-add units free.
    a_bits, b_bits = builder.bitcast(a, _INTEGERS), builder.bitcast(b, _INTEGERS)
    bits = builder.select(builder.icmp_signed(">", a_bits, b_bits), a_bits, b_bits)
    return builder.bitcast(bits, _FLOATS)


def _emit_any_less(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


#: The maximum of two operands, of which at least one is not negative.
larger = _elementwise(_emit_larger)
smaller = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
any_less = _elementwise(_emit_any_less, types.boolean)


@intrinsic
def total(typing: Context, value: types.Type) -> Overload:
    """Return the sum of the lanes."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        lanes = [builder.extract_element(args[0], _INDEX(i)) for i in range(WIDTH)]
        return functools.reduce(builder.fadd, lanes)

    return types.float32(_lanes), generate


@intrinsic
def zeros(typing: Context) -> Overload:
    """Return zero in every lane."""
    return _lanes(), lambda *_: _FLOATS(None)


@intrinsic
def load(typing: Context, strip: types.Type, row: types.Type) -> Overload:
    """Return ``strip[row]`` of a float32 array with contiguous rows, ``WIDTH`` wide."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        pointer = _pointer(context, builder, signature, args)
        return builder.load(builder.bitcast(pointer, _FLOATS.as_pointer()), align=4)

    return _lanes(strip, row), generate


@intrinsic
def store(typing: Context, strip: types.Type, row: types.Type, value: types.Type) -> Overload:
    """Set ``strip[row]`` of a float32 array with contiguous rows, ``WIDTH`` wide."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> None:
        pointer = _pointer(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(pointer, _FLOATS.as_pointer()), align=4)

    return types.void(strip, row, _lanes), generate


@intrinsic
def look_up(typing: Context, tables: types.Type, which: types.Type, level: types.Type) -> Overload:
    """Evaluate ``tables[which]``, of (intercept, slope) pieces, at each lane's level.

    Levels are clamped to the table, so that no value reads outside it.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        pair = ir.IntType(64)
        table = _pointer(context, builder, signature, args)
        table = builder.bitcast(table, pair.as_pointer())
        level, low, high = args[2], _FLOATS(None), _FLOATS([16_000_000.0] * WIDTH)
        level = builder.select(builder.fcmp_ordered(">", level, low), level, low)
        level = builder.select(builder.fcmp_ordered("<", level, high), level, high)
        shifted = builder.fadd(level, _FLOATS([float(TABLE_OFFSET)] * WIDTH))
        pieces = builder.sub(
            builder.lshr(builder.bitcast(shifted, _INTEGERS), _INTEGERS([_PIECE_SHIFT] * WIDTH)),
            _INTEGERS([_FIRST_PIECE] * WIDTH),
        )
        # Plain loads from memory beat both gather instructions and lane extraction.
        spill = cgutils.alloca_once(builder, _INTEGERS)
        builder.store(pieces, spill)
        spill = builder.bitcast(spill, _INDEX.as_pointer())
        pairs = ir.VectorType(pair, WIDTH)(None)
        for lane in map(_INDEX, range(WIDTH)):
            piece = builder.load_atomic(builder.gep(spill, [lane]), "monotonic", 4)
            entry = builder.load(builder.gep(table, [builder.zext(piece, pair)]), align=4)
            pairs = builder.insert_element(pairs, entry, lane)
        both = builder.bitcast(pairs, ir.VectorType(ir.FloatType(), 2 * WIDTH))
        intercept, slope = (
            builder.shuffle_vector(both, both, _INTEGERS(list(range(first, 2 * WIDTH, 2))))
            for first in (0, 1)
        )
        rise = builder.fmul(slope, level, flags=["contract"])
        return builder.fadd(intercept, rise, flags=["contract"])

    return _lanes(tables, which, _lanes), generate
