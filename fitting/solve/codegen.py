"""SymPy expressions to machine code that works on a whole set of lanes.

Instructions are emitted straight from the expression tree, so there is no source text for a
user's names to reach, and a model compiles in a few hundredths of a second.
"""

import math
from collections.abc import Sequence
from functools import cache, reduce
from typing import Any

import sympy
from llvmlite import binding as llvm
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from fitting.solve.lanes import VECTOR, WIDTH, call_library, call_math, row_pointer
from fitting.solve.nodes import Cosh, Exp, Kept, Literal, Special, Tanh, Where
from fitting.solve.special import call_special

_MAX_MULTIPLIED_POWER = 8  # up to it, repeated multiplication is quicker than pow, and as accurate
# They own the code. The cache cannot: of two threads that compile the same at once, it keeps one result.
_ENGINES: list[Any] = []


@cache
def compile_rows(inputs: tuple[sympy.Symbol, ...], outputs: tuple[sympy.Expr, ...]) -> int:
    """The address of a C function that reads a row of lanes for each input and writes one for each output."""
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [VECTOR.as_pointer()] * 2), "rows")
    builder, (source, target) = ir.IRBuilder(function.append_basic_block()), function.args

    def row(pointer: Any, index: int) -> Any:
        return row_pointer(builder, pointer, ir.IntType(64)(index))

    emitter = _Emitter(builder, {x: builder.load(row(source, i), align=8) for i, x in enumerate(inputs)})
    for index, output in enumerate(outputs):
        builder.store(emitter.value(sympy.S(output)), row(target, index), align=8)
    builder.ret_void()
    # The code is one straight line with nothing said twice, so it needs no optimiser. numba's lock is LLVM's.
    with global_compiler_lock:
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), _machine())
        engine.finalize_object()
        _ENGINES.append(engine)
        return engine.get_function_address("rows")


def _machine() -> Any:
    """This processor, as numba uses it."""
    triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    return llvm.Target.from_triple(triple).create_target_machine(cpu, features, jit=True)


def _constant(value: float) -> Any:
    return VECTOR([value] * WIDTH)


class _Emitter:
    def __init__(self, builder: Any, known: dict[sympy.Expr, Any]) -> None:
        self.builder = builder
        self.known = known

    def value(self, node: sympy.Expr) -> Any:
        if node not in self.known:
            self.known[node] = self._emit(node)
        return self.known[node]

    def _fold(self, instruction: str, values: Sequence[Any]) -> Any:
        # No fused multiply-add: equal and opposite flows between states must cancel exactly.
        return reduce(getattr(self.builder, instruction), values)

    def _emit(self, node: sympy.Expr) -> Any:
        if isinstance(node, Literal):
            return _constant(node.value)
        if node.is_number and not node.has(Where, Exp, Tanh, Cosh, Kept):
            return _constant(float(node) if node.is_extended_real else math.nan)
        if isinstance(node, Kept):
            return self.value(node.args[0])
        if isinstance(node, Special):
            name, *arguments = node.args
            return call_special(self.builder, name.name, [self.value(one) for one in arguments])
        if node.is_Pow:
            return self._power(*node.args)
        near_one = self._near_one(node)
        if near_one is not None:
            return near_one
        args = [self.value(arg) for arg in node.args]
        if node.is_Add or node.is_Mul:
            return self._fold("fadd" if node.is_Add else "fmul", args)
        if isinstance(node, Where):
            return self.builder.select(self.builder.fcmp_ordered(">", args[0], _constant(0.0)), *args[1:])
        if isinstance(node, sympy.tan):
            return self.builder.fdiv(*(call_math(self.builder, name, *args) for name in ("sin", "cos")))
        if isinstance(node, Tanh | Cosh):
            return call_library(self.builder, type(node).__name__.lower(), *args)
        if isinstance(node, Exp | sympy.exp | sympy.log | sympy.sin | sympy.cos):
            return call_math(self.builder, type(node).__name__.lower(), *args)
        return _constant(math.nan)  # only complex arithmetic leads SymPy to any other function

    def _near_one(self, node: sympy.Expr) -> Any:
        """log(1 + x), exp(x) - 1 and 1 - exp(x), without losing a small x in the 1. None for any other."""
        if isinstance(node, sympy.log):
            one, rest = node.args[0].as_coeff_Add()
            return call_library(self.builder, "log1p", self.value(rest)) if one == 1 else None
        if node.is_Add:
            one, rest = node.as_coeff_Add()
            growth = -one * rest
            if one in (1, -1) and isinstance(growth, Exp):
                less_one = call_library(self.builder, "expm1", self.value(growth.args[0]))
                return self.builder.fmul(_constant(-float(one)), less_one)
        return None

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> Any:
        x = self.value(base)
        power = float(exponent) if exponent.is_Number else math.nan
        if power == -1:
            return self.builder.fdiv(_constant(1.0), x)
        if power == 0.5:
            return call_math(self.builder, "sqrt", x)
        if power.is_integer() and 0 < abs(power) <= _MAX_MULTIPLIED_POWER:
            factor = x if power > 0 else self.value(sympy.Pow(base, -1, evaluate=False))
            return self._fold("fmul", [factor] * int(abs(power)))
        return call_math(self.builder, "pow", x, self.value(exponent))
