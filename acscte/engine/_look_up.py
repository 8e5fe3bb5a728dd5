"""The LLVM code that reads the tables of `_look_up_tables` at each lane's level."""

from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from ._lanes import (
    FLOATS,
    HAS_AVX2,
    HAS_AVX512,
    INDEX,
    INTEGERS,
    WIDTH,
    Overload,
    declared,
    lanes_type,
    pointer_to,
)
from ._look_up_tables import (
    FIRST_OCTAVE,
    HIGHEST_LEVEL,
    OCTAVES,
    PIECE_BITS,
    STEP_BITS,
    TERMS,
    TOGETHER,
)

# The bits of a float32's exponent start here, and have this value for 1.0.
_EXPONENT_SHIFT = 23
_EXPONENT_OF_ONE = 127
_LONG = ir.IntType(64)


@intrinsic
def look_up(typing: Context, tables: types.Type, which: types.Type, level: types.Type) -> Overload:
    """Evaluate ``tables[which]``, of polynomials or straight pieces, at each lane's level."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        evaluate = _polynomial if tables.ndim == 2 else _straight_piece
        table = pointer_to(context, builder, signature, args)
        return evaluate(builder, table, _within_table(builder, args[2]))

    return lanes_type(tables, which, lanes_type), generate


@intrinsic
def store_steps(
    typing: Context, out: types.Type, row: types.Type, table: types.Type, level: types.Type
) -> Overload:
    """Set the rows of ``out`` from ``row`` on to each profile's `steps` at each lane's level.

    They are written four at a time, so up to three more rows become zero.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> None:
        rows = pointer_to(context, builder, signature, args)
        array = context.make_array(table)(context, builder, args[2])
        fours, length, _ = cgutils.unpack_tuple(builder, array.shape)
        index = _entry(builder, _within_table(builder, args[3]), STEP_BITS)
        offsets = _spilled(builder, builder.mul(index, _all(TOGETHER)))
        with cgutils.for_range(builder, fours) as loop:
            first = builder.mul(loop.index, _LONG(TOGETHER))
            _store_four(
                builder,
                builder.gep(rows, [builder.mul(first, _LONG(WIDTH))]),
                builder.gep(array.data, [builder.mul(first, length)]),
                offsets,
            )

    return types.void(out, row, table, lanes_type), generate


@intrinsic
def entries(typing: Context, table: types.Type, index: types.Type) -> Overload:
    """Return ``table[int(index)]`` for each lane. The index must lie in the table."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        values = context.make_array(table)(context, builder, args[0]).data
        return _gathered(builder, values, builder.fptosi(args[1], INTEGERS))

    return lanes_type(table, lanes_type), generate


def _all(value: float | int) -> ir.Constant:
    """Return a constant in every lane."""
    return (FLOATS if isinstance(value, float) else INTEGERS)([value] * WIDTH)


def _clamped(builder: ir.IRBuilder, value: ir.Value, side: str, limit: float) -> ir.Value:
    """Return ``value`` where it is on that side of ``limit``, and else the limit."""
    return builder.select(builder.fcmp_ordered(side, value, _all(limit)), value, _all(limit))


def _within_table(builder: ir.IRBuilder, level: ir.Value) -> ir.Value:
    return _clamped(builder, _clamped(builder, level, ">", 0.0), "<", HIGHEST_LEVEL)


def _multiply_add(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _polynomial(builder: ir.IRBuilder, table: ir.Value, level: ir.Value) -> ir.Value:
    """Evaluate the polynomial of each lane's octave, by Horner's rule."""
    scaled = _multiply_add(builder, level, _all(1 / FIRST_OCTAVE), _all(1.0))
    within = builder.bitcast(_clamped(builder, scaled, "<", 2.0 ** (OCTAVES - 1)), INTEGERS)
    octave = builder.sub(builder.lshr(within, _all(_EXPONENT_SHIFT)), _all(_EXPONENT_OF_ONE))
    # Taking the octave off a float's exponent divides it by the octave's start.
    bits = builder.sub(
        builder.bitcast(scaled, INTEGERS), builder.shl(octave, _all(_EXPONENT_SHIFT))
    )
    place = builder.fsub(builder.bitcast(bits, FLOATS), _all(1.0))
    result = cgutils.alloca_once(builder, FLOATS)

    def evaluate(*, is_low: bool) -> None:
        value = None
        for term in reversed(range(TERMS)):
            factor = _chosen(builder, builder.gep(table, [INDEX(term * OCTAVES)]), octave, is_low)
            value = factor if value is None else _multiply_add(builder, value, place, factor)
        builder.store(value, result)

    if HAS_AVX2 and not HAS_AVX512:
        # One register holds eight octaves, and few rows have a pixel above those.
        above = builder.bitcast(builder.icmp_signed(">", octave, _all(7)), ir.IntType(WIDTH))
        with builder.if_else(builder.icmp_unsigned("==", above, above.type(0)), True) as branches:
            for branch, is_low in zip(branches, (True, False), strict=True):
                with branch:
                    evaluate(is_low=is_low)
    else:
        evaluate(is_low=False)
    return _clamped(builder, builder.load(result), ">", 0.0)


def _chosen(builder: ir.IRBuilder, sixteen: ir.Value, index: ir.Value, is_low: bool) -> ir.Value:
    """Return ``sixteen[index]`` for each lane, by a permutation where the processor has one."""
    if not HAS_AVX2:
        return _gathered(builder, sixteen, index)
    size, name = (16, "avx512.permvar.sf.512") if HAS_AVX512 else (8, "avx2.permps")
    floats = ir.VectorType(ir.FloatType(), size)
    integers = ir.VectorType(INDEX, size)
    permute = declared(builder, f"llvm.x86.{name}", floats, floats, integers)
    sixteen = builder.bitcast(sixteen, floats.as_pointer())
    parts = []
    for start in range(0, WIDTH, size):
        own = builder.shuffle_vector(index, index, integers(list(range(start, start + size))))
        part = builder.call(permute, [builder.load(sixteen, align=4), own])
        if size == 8 and not is_low:
            upper = builder.call(
                permute, [builder.load(builder.gep(sixteen, [INDEX(1)]), align=4), own]
            )
            part = builder.select(builder.icmp_signed(">", own, integers([7] * 8)), upper, part)
        parts.append(part)
    return _joined(builder, parts)


def _joined(builder: ir.IRBuilder, parts: list[ir.Value]) -> ir.Value:
    """Return vectors of one length, end to end."""
    while len(parts) > 1:
        size = 2 * parts[0].type.count
        order = ir.VectorType(INDEX, size)(list(range(size)))
        parts = [builder.shuffle_vector(*parts[n : n + 2], order) for n in range(0, len(parts), 2)]
    return parts[0]


def _spilled(builder: ir.IRBuilder, index: ir.Value) -> ir.Value:
    """Put the lanes of ``index`` in memory.

    Plain loads from there are faster than gather instructions, and than extracting each lane.
    """
    spill = cgutils.alloca_once(builder, INTEGERS)
    builder.store(index, spill)
    return builder.bitcast(spill, INDEX.as_pointer())


def _place(builder: ir.IRBuilder, table: ir.Value, spill: ir.Value, lane: int) -> ir.Value:
    """Point at the entry of ``table`` that one lane of a `_spilled` index names."""
    # An atomic load keeps LLVM from turning it back into an extraction.
    own = builder.load_atomic(builder.gep(spill, [INDEX(lane)]), "monotonic", 4)
    return builder.gep(table, [builder.zext(own, _LONG)])


def _gathered(builder: ir.IRBuilder, table: ir.Value, index: ir.Value) -> ir.Value:
    """Return ``table[index]`` for each lane."""
    spill = _spilled(builder, index)
    values = ir.VectorType(table.type.pointee, WIDTH)(None)
    for lane in range(WIDTH):
        entry = builder.load(_place(builder, table, spill, lane), align=4)
        values = builder.insert_element(values, entry, INDEX(lane))
    return values


def _store_four(builder: ir.IRBuilder, rows: ir.Value, table: ir.Value, spill: ir.Value) -> None:
    """Read four values for each lane, and store them in four rows."""
    size = 16 if HAS_AVX512 else 8
    four = ir.VectorType(ir.FloatType(), TOGETHER).as_pointer()
    register = ir.VectorType(ir.FloatType(), size).as_pointer()
    # Two shuffles, which interleave the first or the second halves of each group of four.
    zips = [
        ir.VectorType(INDEX, size)(
            [n - n % 4 + half + n % 4 // 2 + n % 2 * size for n in range(size)]
        )
        for half in (0, 2)
    ]
    for start in range(0, WIDTH, size):
        loaded = [
            builder.load(builder.bitcast(_place(builder, table, spill, lane), four), align=4)
            for lane in range(start, start + size)
        ]
        # Each square of four lanes by four values is transposed where it stands.
        lines = [_joined(builder, loaded[n::TOGETHER]) for n in range(TOGETHER)]
        for _ in range(2):
            pairs = zip(lines[:2], lines[2:], strict=True)
            lines = [builder.shuffle_vector(a, b, each) for a, b in pairs for each in zips]
        for n, line in enumerate(lines):
            place = builder.gep(rows, [INDEX(n * WIDTH + start)])
            builder.store(line, builder.bitcast(place, register), align=4)


def _entry(builder: ir.IRBuilder, level: ir.Value, bits: int) -> ir.Value:
    """Return the index of a level in a table: the exponent and first bits of a float."""
    whole = builder.bitcast(builder.fadd(level, _all(2.0**bits)), INTEGERS)
    first = (_EXPONENT_OF_ONE + bits) << bits
    return builder.sub(builder.lshr(whole, _all(_EXPONENT_SHIFT - bits)), _all(first))


def _straight_piece(builder: ir.IRBuilder, table: ir.Value, level: ir.Value) -> ir.Value:
    piece = _entry(builder, level, PIECE_BITS)
    # The intercept and the slope are read together, as 64 bits.
    pairs = _gathered(builder, builder.bitcast(table, _LONG.as_pointer()), piece)
    both = builder.bitcast(pairs, ir.VectorType(ir.FloatType(), 2 * WIDTH))
    intercept, slope = (
        builder.shuffle_vector(both, both, INTEGERS(list(range(start, 2 * WIDTH, 2))))
        for start in (0, 1)
    )
    return _multiply_add(builder, slope, level, intercept)
