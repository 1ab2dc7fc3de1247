# mypy: allow-untyped-defs, allow-untyped-decorators, allow-subclassing-any, allow-untyped-calls
"""Teaches Numba the functions in `lanes`, as LLVM vector instructions for whatever processor."""

import operator

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from sojourn._numerics import lanes

_VECTOR = ir.VectorType(ir.DoubleType(), lanes.LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager, kind):
        super().__init__(manager, kind, _VECTOR)


def _pointer(context, builder, signature, arguments):
    table = context.make_array(signature.args[0])(context, builder, arguments[0])
    offset = builder.add(
        builder.mul(arguments[1], builder.extract_value(table.shape, 1)), arguments[2]
    )
    return builder.bitcast(builder.gep(table.data, [offset]), _VECTOR.as_pointer())


@intrinsic
def _load(_typing, table, row, column):
    def emit(context, builder, signature, arguments):
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return (_LANES(table, types.intp, types.intp), emit) if table.layout == "C" else None


@intrinsic
def _store(_typing, table, row, column, values):
    def emit(context, builder, signature, arguments):
        builder.store(arguments[3], _pointer(context, builder, signature, arguments), align=8)

    signature = types.none(table, types.intp, types.intp, values)
    return (signature, emit) if table.layout == "C" else None


@intrinsic
def _spread(_typing, value):
    def emit(_context, builder, _signature, arguments):
        vector = _VECTOR(ir.Undefined)
        for lane in range(lanes.LANES):
            vector = builder.insert_element(vector, arguments[0], _INDEX(lane))
        return vector

    return _LANES(types.float64), emit


@intrinsic
def _total(_typing, values):
    def emit(_context, builder, _signature, arguments):
        a, b, c, d = (builder.extract_element(arguments[0], _INDEX(lane)) for lane in range(4))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(values), emit


def _arithmetic(instruction, *operators):
    @intrinsic
    def apply(_typing, one, other):
        def emit(_context, builder, _signature, arguments):
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _LANES(one, other), emit

    def implement(one, other):
        return (lambda one, other: apply(one, other)) if one == other == _LANES else None

    for each in operators:
        overload(each)(implement)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fmul", operator.mul)
overload(lanes.load, strict=False)(
    lambda table, row, column: lambda table, row, column: _load(table, row, column)
)
overload(lanes.store, strict=False)(
    lambda table, row, column, values: (
        lambda table, row, column, values: _store(table, row, column, values)
    )
)
overload(lanes.spread, strict=False)(lambda value: lambda value: _spread(value))
overload(lanes.total, strict=False)(lambda values: lambda values: _total(values))
