"""A numba type for WIDTH floats that are operated on at once, one for each solve in progress.

Arithmetic on it becomes SIMD instructions directly, so speed does not hang on the compiler's
willingness to vectorise a loop, and a solve's result does not depend on the lane it ran in.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from fitting.arrays import Floats
from fitting.solve.elementary import emit_exp, emit_log

# Callers do not pass an intrinsic's first argument, which a type checker cannot know.
intrinsic: Any = extending.intrinsic

WIDTH = 32  # four to eight of a processor's vectors: enough to hide the latency of each instruction
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


def row_pointer(builder: Any, data: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(data, VECTOR.as_pointer()), [row])


def call_math(builder: Any, name: str, *args: Any) -> Any:
    """A function that LLVM knows by this name."""
    if name == "exp":
        return emit_exp(builder, *args)
    if name == "log":
        return emit_log(builder, *args)
    kind = ir.FunctionType(VECTOR, [VECTOR] * len(args))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), args
    )


def call_library(builder: Any, name: str, argument: Any) -> Any:
    """A function of the C library that LLVM has no intrinsic for, lane by lane."""
    kind = ir.FunctionType(VECTOR.element, [VECTOR.element])
    function, result = cgutils.get_or_insert_function(builder.module, kind, name), VECTOR(ir.Undefined)
    for lane in map(ir.IntType(32), range(WIDTH)):
        value = builder.call(function, [builder.extract_element(argument, lane)])
        result = builder.insert_element(result, value, lane)
    return result


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == LANES:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    kind: Any = signature.args[1]
    if isinstance(kind, types.Integer):
        return row_pointer(builder, array.data, context.cast(builder, args[1], kind, types.intp))
    row = context.get_constant(types.intp, 0)
    lengths = cgutils.unpack_tuple(builder, array.shape)
    for index, own_kind, length in zip(
        cgutils.unpack_tuple(builder, args[1]), kind.types, lengths, strict=False
    ):
        row = builder.add(builder.mul(row, length), context.cast(builder, index, own_kind, types.intp))
    return row_pointer(builder, array.data, row)


@intrinsic
def load(_typing: Any, array: Any, row: Any) -> Any:
    """The lanes `array[row]` of a C-ordered array [..., WIDTH]. `row` is an index or a tuple of them."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return LANES(array, row), emit


@intrinsic
def store(_typing: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _spread(context, builder, args[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature, args), align=8)

    return types.void(array, row, value), emit


@intrinsic
def call(_typing: Any, function: Any, array: Any, row_in: Any, row_out: Any) -> Any:
    """Run the compiled function at an address, on the rows of `array` that start at the two given."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[1])(context, builder, args[1]).data
        kind = ir.FunctionType(ir.VoidType(), [VECTOR.as_pointer()] * 2)
        rows = [row_pointer(builder, data, row) for row in args[2:]]
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), rows)

    return types.void(types.intp, array, types.intp, types.intp), emit


def _emitter(build: Callable[..., Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return build(
            builder, *(_spread(context, builder, *pair) for pair in zip(args, signature.args, strict=True))
        )

    return emit


def _unary(build: Callable[..., Any]) -> Any:
    return intrinsic(lambda _typing, a: (LANES(a), _emitter(build)))


def _binary(build: Callable[..., Any]) -> Any:
    return intrinsic(lambda _typing, a, b: (LANES(a, b), _emitter(build)))


def _overload_operator(operators: tuple[Any, ...], instruction: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for op in operators:
        overload(op)(lambda a, b: (lambda a, b: apply(a, b)) if LANES in (a, b) else None)


_overload_operator((operator.add, operator.iadd), "fadd")
_overload_operator((operator.sub, operator.isub), "fsub")
_overload_operator((operator.mul,), "fmul")
_overload_operator((operator.truediv,), "fdiv")

spread = _unary(lambda builder, a: a)
sqrt = _unary(lambda builder, a: call_math(builder, "sqrt", a))
ceiling = _unary(lambda builder, a: call_math(builder, "ceil", a))
exp = _unary(emit_exp)
log = _unary(emit_log)
magnitude = _unary(lambda builder, a: call_math(builder, "fabs", a))
# Both give their second argument when the first is NaN.
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@intrinsic
def if_at_most(_typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a <= b, `otherwise` in the rest."""

    def build(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<=", a, b), then, otherwise)

    return LANES(a, b, then, otherwise), _emitter(build)


@intrinsic
def any_positive(_typing: Any, a: Any) -> Any:
    """Is any lane above 0? NaN is not."""

    def build(builder: Any, a: Any) -> Any:
        positive = builder.bitcast(builder.fcmp_ordered(">", a, VECTOR(None)), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", positive, ir.IntType(WIDTH)(0))

    return types.boolean(a), _emitter(build)


def in_groups(x: Floats) -> Floats:
    """[..., lane] as [group, ..., WIDTH], for a kernel. The last lane is repeated to fill the last group."""
    lanes = np.minimum(np.arange(-(-x.shape[-1] // WIDTH) * WIDTH), x.shape[-1] - 1)
    grouped = x[..., lanes].reshape(*x.shape[:-1], len(lanes) // WIDTH, WIDTH)
    return np.ascontiguousarray(np.moveaxis(grouped, -2, 0), float)


def from_groups(x: Floats, lanes: int) -> Floats:
    """The inverse of `in_groups`."""
    return np.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], len(x) * WIDTH)[..., :lanes]


def weighted_sum(table: Sequence[Sequence[float]]) -> Any:
    """Make `f(array, which, first, stride)`: the sum over j of table[which][j] * array[first + j * stride].

    Each row of the table becomes straight-line code, without its zeros.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        which, first, stride = args[1:]
        origin, done = builder.block, builder.append_basic_block()
        switch, sums = builder.switch(which, done), []
        for index, weights in enumerate(table):
            block = builder.append_basic_block()
            switch.add_case(which.type(index), block)
            builder.position_at_end(block)
            total = VECTOR([-0.0] * WIDTH)
            for j, weight in enumerate(weights):
                if weight:
                    row = builder.add(first, builder.mul(stride, stride.type(j)))
                    value = builder.load(row_pointer(builder, data, row), align=8)
                    term = builder.fmul(VECTOR([float(weight)] * WIDTH), value, flags=["contract"])
                    total = builder.fadd(total, term, flags=["contract"])
            sums.append((total, block))
            builder.branch(done)
        builder.position_at_end(done)
        result = builder.phi(VECTOR)
        for total, block in [*sums, (VECTOR(None), origin)]:
            result.add_incoming(total, block)
        return result

    return intrinsic(lambda _typing, array, which, first, stride: (LANES(array, *[types.intp] * 3), emit))
