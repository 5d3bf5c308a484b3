"""exp and log as SIMD instructions, good to two units in the last place.

LLVM would call the C library once for each lane, which takes as long as all the rest of a particle filter.
Both use the range reduction of Cody and Waite (1980), "Software Manual for the Elementary Functions", and
then a Taylor series.
"""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

# log 2 in two parts. The first has so few bits that its product with any exponent is exact.
_LOG_2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LOG_2_LOW = 1.9082149292705877e-10
_EXP_SERIES = [1 / math.factorial(n) for n in range(14)]  # its next term is under 1e-17 for |r| < log(2)/2
_ATANH_SERIES = [2 / (2 * n + 1) for n in range(1, 11)]  # likewise, for |s| < 0.172
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # adding it rounds to a whole number, and leaves that in the low bits
_EXP_RANGE = (-746.0, 710.0)  # beyond it, exp is 0 or infinity


class _Vectors:
    """Constants and instructions for vectors of one width."""

    def __init__(self, builder: Any, example: Any) -> None:
        self.builder, self.floats = builder, example.type
        self.integers = ir.VectorType(ir.IntType(64), example.type.count)

    def real(self, value: float) -> Any:
        return self.floats([float(value)] * self.floats.count)

    def whole(self, value: int) -> Any:
        return self.integers([value] * self.floats.count)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        kind = ir.FunctionType(self.floats, [self.floats] * 3)
        name = f"llvm.fmuladd.v{self.floats.count}f64"
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), [a, b, c])

    def polynomial(self, coefficients: Sequence[float], x: Any) -> Any:
        """By Horner's rule. The constant term is first."""
        total = self.real(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            total = self.multiply_add(total, x, self.real(coefficient))
        return total

    def where(self, x: Any, comparison: str, limit: float, then: Any, otherwise: Any) -> Any:
        """`otherwise` where x is NaN."""
        return self.builder.select(
            self.builder.fcmp_ordered(comparison, x, self.real(limit)), then, otherwise
        )


def emit_exp(builder: Any, x: Any) -> Any:
    """exp(x) = 2**k exp(r), where k is the whole number nearest x / log 2, and r = x - k log 2."""
    v, (lowest, highest) = _Vectors(builder, x), _EXP_RANGE
    x = v.where(x, "<", lowest, v.real(lowest), v.where(x, ">", highest, v.real(highest), x))
    shifted = v.multiply_add(x, v.real(1 / math.log(2)), v.real(_ROUNDER))
    k = builder.fsub(shifted, v.real(_ROUNDER))
    r = v.multiply_add(k, v.real(-_LOG_2_LOW), v.multiply_add(k, v.real(-_LOG_2_HIGH), x))
    power = builder.sub(builder.bitcast(shifted, v.integers), builder.bitcast(v.real(_ROUNDER), v.integers))
    half = builder.ashr(power, v.whole(1))
    result = v.polynomial(_EXP_SERIES, r)
    for part in (half, builder.sub(power, half)):  # in two factors, each of which is a normal number
        bits = builder.shl(builder.add(part, v.whole(_EXPONENT_BIAS)), v.whole(_MANTISSA_BITS))
        result = builder.fmul(result, builder.bitcast(bits, v.floats))
    return result


def emit_log(builder: Any, x: Any) -> Any:
    """log(x) = k log 2 + 2 atanh(s), where x = 2**k (1 + f) with 1 + f near 1, and s = f / (2 + f)."""
    v, least_normal = _Vectors(builder, x), 2.0 ** (1 - _EXPONENT_BIAS)
    normal = v.where(x, "<", least_normal, builder.fmul(x, v.real(2.0**_MANTISSA_BITS)), x)
    bits = builder.bitcast(normal, v.integers)
    power = builder.ashr(builder.sub(bits, v.whole(_BITS_OF_ROOT_HALF)), v.whole(_MANTISSA_BITS))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, v.whole(_MANTISSA_BITS))), v.floats)
    k = builder.sitofp(builder.trunc(power, ir.VectorType(ir.IntType(32), v.floats.count)), v.floats)
    k = builder.fsub(k, v.where(x, "<", least_normal, v.real(_MANTISSA_BITS), v.real(0)))
    f = builder.fsub(mantissa, v.real(1))
    s = builder.fdiv(f, builder.fadd(f, v.real(2)))
    square = builder.fmul(s, s)
    # 2 s = f - s f, which leaves the exact f as the leading term.
    correction = builder.fsub(builder.fmul(square, v.polynomial(_ATANH_SERIES, square)), f)
    small_parts = v.multiply_add(k, v.real(_LOG_2_LOW), v.multiply_add(s, correction, f))
    result = v.where(x, "<", math.inf, v.multiply_add(k, v.real(_LOG_2_HIGH), small_parts), x)
    return v.where(x, "<=", 0, v.where(x, "==", 0, v.real(-math.inf), v.real(math.nan)), result)
