"""The number of traps below each lane's level, from polynomials or from a table.

A smooth T(q) is a polynomial in each of 16 octaves, whose coefficients stay in registers. Single
traps, as in a PCTETAB, need a long table in memory, which is slower to read.
"""

from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from numpy.typing import NDArray

from .._core.types import Floats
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

_HIGHEST_LEVEL = 16_000_000.0
# The octaves are those of (1 + level / _FIRST_OCTAVE). The last is a straight line without end.
_OCTAVES, _FIRST_OCTAVE, _TERMS = 16, 7.0, 5
# The error that the polynomials may have: so many traps, plus this fraction.
_TOLERANCE = 0.2, 1e-3
# The table has 256 straight pieces in each octave of (level + 256).
_PIECES = 256
_EXPONENT_SHIFT, _EXPONENT_OF_ONE = 23, 127

Counts = Callable[[Floats], Floats]


def polynomials(counts: Counts) -> NDArray[np.float32] | None:
    """Return [profile, term * 16 + octave] for ``counts(level)``, unless they would misfit."""
    place = np.linspace(0, 1, 65)
    starts = 2.0 ** np.arange(_OCTAVES)[:, None]
    totals = counts(_FIRST_OCTAVE * (starts * (1 + place) - 1))
    terms = np.zeros((*totals.shape[:2], _TERMS))
    terms[..., 0], terms[..., 1] = totals[..., 0], totals[..., -1] - totals[..., 0]
    powers = place ** np.arange(_TERMS)[:, None]
    # Each of these curves is zero at both ends, so the pieces join.
    bends = (totals - terms @ powers)[:, :-1] @ np.linalg.pinv(powers[2:] - place)
    terms[:, :-1, 2:] = bends
    terms[:, :-1, 1] -= bends.sum(axis=-1)
    errors = np.abs(terms @ powers - totals).sum(axis=0)
    far = _HIGHEST_LEVEL / _FIRST_OCTAVE / starts[-1, 0] - 1
    highest = counts(np.array(_HIGHEST_LEVEL))
    is_straight = np.allclose(terms[:, -1, 0] + far * terms[:, -1, 1], highest, rtol=0.01, atol=1)
    if not is_straight or (errors > _TOLERANCE[0] + _TOLERANCE[1] * totals.sum(axis=0)).any():
        return None
    return np.ascontiguousarray(terms.swapaxes(1, 2), np.float32).reshape(len(terms), -1)


def straight_pieces(counts: Counts, *, whole_electrons: bool) -> NDArray[np.float32]:
    """Return [profile, piece]: the intercept and the slope of ``counts(level)``."""
    octave, step = np.divmod(np.arange(_OCTAVES * _PIECES + 1), _PIECES)
    edges = (_PIECES + step) * 2.0**octave - _PIECES
    totals = counts(edges)
    slope = np.diff(totals) / np.diff(edges)
    if whole_electrons:
        slope[:, :_PIECES] = 0
    intercept = totals[:, :-1] - slope * edges[:-1]
    return np.ascontiguousarray(np.stack([intercept, slope], axis=-1), np.float32)


@intrinsic
def look_up(typing: Context, tables: types.Type, which: types.Type, level: types.Type) -> Overload:
    """Evaluate ``tables[which]``, of either kind, at each lane's level.

    Levels are clamped, so that no value reads outside the table.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        level = _clamped(builder, args[2], ">", 0.0)
        evaluate = _polynomial if tables.ndim == 2 else _straight_piece
        table = pointer_to(context, builder, signature, args)
        return evaluate(builder, table, _clamped(builder, level, "<", _HIGHEST_LEVEL))

    return lanes_type(tables, which, lanes_type), generate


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
    return (FLOATS if isinstance(value, float) else INTEGERS)([value] * WIDTH)


def _clamped(builder: ir.IRBuilder, value: ir.Value, side: str, limit: float) -> ir.Value:
    return builder.select(builder.fcmp_ordered(side, value, _all(limit)), value, _all(limit))


def _multiply_add(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _polynomial(builder: ir.IRBuilder, table: ir.Value, level: ir.Value) -> ir.Value:
    scaled = _multiply_add(builder, level, _all(1 / _FIRST_OCTAVE), _all(1.0))
    within = builder.bitcast(_clamped(builder, scaled, "<", 2.0 ** (_OCTAVES - 1)), INTEGERS)
    octave = builder.sub(builder.lshr(within, _all(_EXPONENT_SHIFT)), _all(_EXPONENT_OF_ONE))
    # Taking the octave off a float's exponent divides it by the octave's start.
    bits = builder.sub(
        builder.bitcast(scaled, INTEGERS), builder.shl(octave, _all(_EXPONENT_SHIFT))
    )
    place, value = builder.fsub(builder.bitcast(bits, FLOATS), _all(1.0)), None
    for term in reversed(range(_TERMS)):
        factor = _chosen(builder, builder.gep(table, [INDEX(term * _OCTAVES)]), octave)
        value = factor if value is None else _multiply_add(builder, value, place, factor)
    return _clamped(builder, value, ">", 0.0)


def _chosen(builder: ir.IRBuilder, sixteen: ir.Value, index: ir.Value) -> ir.Value:
    """Return ``sixteen[index]`` for each lane, by a permutation where the processor has one."""
    if not HAS_AVX2:
        return _gathered(builder, sixteen, index)
    size, name = (16, "avx512.permvar.sf.512") if HAS_AVX512 else (8, "avx2.permps")
    floats, integers = ir.VectorType(ir.FloatType(), size), ir.VectorType(INDEX, size)
    permute = declared(builder, f"llvm.x86.{name}", floats, floats, integers)
    sixteen, parts = builder.bitcast(sixteen, floats.as_pointer()), []
    for start in range(0, WIDTH, size):
        own = builder.shuffle_vector(index, index, integers(list(range(start, start + size))))
        part = builder.call(permute, [builder.load(sixteen, align=4), own])
        if size == 8:
            upper = builder.call(
                permute, [builder.load(builder.gep(sixteen, [INDEX(1)]), align=4), own]
            )
            part = builder.select(builder.icmp_signed(">", own, integers([7] * 8)), upper, part)
        parts.append(part)
    while len(parts) > 1:
        size *= 2
        order = ir.VectorType(INDEX, size)(list(range(size)))
        parts = [builder.shuffle_vector(*parts[n : n + 2], order) for n in range(0, len(parts), 2)]
    return parts[0]


def _gathered(builder: ir.IRBuilder, table: ir.Value, index: ir.Value) -> ir.Value:
    # Plain loads from memory beat both gather instructions and lane extraction.
    spill = cgutils.alloca_once(builder, INTEGERS)
    builder.store(index, spill)
    spill = builder.bitcast(spill, INDEX.as_pointer())
    values = ir.VectorType(table.type.pointee, WIDTH)(None)
    for lane in map(INDEX, range(WIDTH)):
        own = builder.load_atomic(builder.gep(spill, [lane]), "monotonic", 4)
        entry = builder.load(builder.gep(table, [builder.zext(own, ir.IntType(64))]), align=4)
        values = builder.insert_element(values, entry, lane)
    return values


def _straight_piece(builder: ir.IRBuilder, table: ir.Value, level: ir.Value) -> ir.Value:
    bits = builder.bitcast(builder.fadd(level, _all(float(_PIECES))), INTEGERS)
    first = (_EXPONENT_OF_ONE + 8) * _PIECES
    piece = builder.sub(builder.lshr(bits, _all(_EXPONENT_SHIFT - 8)), _all(first))
    pairs = _gathered(builder, builder.bitcast(table, ir.IntType(64).as_pointer()), piece)
    both = builder.bitcast(pairs, ir.VectorType(ir.FloatType(), 2 * WIDTH))
    intercept, slope = (
        builder.shuffle_vector(both, both, INTEGERS(list(range(start, 2 * WIDTH, 2))))
        for start in (0, 1)
    )
    return _multiply_add(builder, slope, level, intercept)
