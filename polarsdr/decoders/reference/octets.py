"""Eight doubles as one value, for numba on any CPU.

Most rows of LLRs are shorter than the set-up of a loop that numba vectorises by itself. A mask is
an integer whose lowest eight bits stand for the eight elements.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # its stubs count an argument that callers do not pass

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_MASK = ir.VectorType(ir.IntType(1), WIDTH)


class _OctetType(types.Type):
    pass


@register_model(_OctetType)
class _OctetModel(models.PrimitiveModel):
    def __init__(self, manager: Any, octet_type: _OctetType) -> None:
        super().__init__(manager, octet_type, _VECTOR)


_OCTET = _OctetType("octet")


def _lowered(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> tuple[Any, Any]:
    return result(*arguments), lambda context, builder, signature, values: emit(builder, *values)


def _address(context: Any, builder: Any, array_type: Any, values: list[Any]) -> Any:
    array = context.make_array(array_type)(context, builder, values[0])
    element = cgutils.get_item_pointer(context, builder, array_type, array, values[1:3])
    return builder.bitcast(element, _VECTOR.as_pointer())


def _shuffled(builder: Any, octet: Any, sources: list[int]) -> Any:
    return builder.shuffle_vector(octet, octet, ir.VectorType(ir.IntType(32), WIDTH)(sources))


def _splat(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * WIDTH)


def _minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _magnitude(builder: Any, octet: Any) -> Any:
    return _maximum(builder, octet, builder.fneg(octet))


def _less(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
    return builder.zext(mask, ir.IntType(64))


def _where(builder: Any, mask: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.bitcast(builder.trunc(mask, ir.IntType(WIDTH)), _MASK), a, b)


def _of_two(emit: Callable[..., Any], result: Any = _OCTET) -> Any:
    return intrinsic(lambda typing, a, b: _lowered(result, (_OCTET, _OCTET), emit))


def _folding(combine: Callable[..., Any]) -> Any:
    def emit(builder: Any, octet: Any) -> Any:
        for span in 4, 2, 1:
            swapped = _shuffled(builder, octet, [i ^ span for i in range(WIDTH)])
            octet = combine(builder, octet, swapped)
        return builder.extract_element(octet, ir.IntType(32)(0))

    return intrinsic(lambda typing, octet: _lowered(types.float64, (_OCTET,), emit))


@intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> tuple[Any, Any]:
    def emit(context: Any, builder: Any, signature: Any, values: list[Any]) -> Any:
        return builder.load(_address(context, builder, array, values), align=8)

    return _OCTET(array, types.intp, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, octet: Any) -> tuple[Any, Any]:
    def emit(context: Any, builder: Any, signature: Any, values: list[Any]) -> None:
        builder.store(values[3], _address(context, builder, array, values), align=8)

    return types.void(array, types.intp, types.intp, _OCTET), emit


splat = intrinsic(lambda typing, number: _lowered(_OCTET, (types.float64,), _splat))
counting = intrinsic(lambda typing: _lowered(_OCTET, (), lambda _: _VECTOR([*range(WIDTH)])))
negated = intrinsic(lambda typing, octet: _lowered(_OCTET, (_OCTET,), ir.IRBuilder.fneg))
where = intrinsic(lambda typing, mask, a, b: _lowered(_OCTET, (types.int64, a, b), _where))
add, minimum, maximum = _of_two(ir.IRBuilder.fadd), _of_two(_minimum), _of_two(_maximum)
less = _of_two(_less, types.int64)
total, least = _folding(ir.IRBuilder.fadd), _folding(_minimum)
multiply, divide = _of_two(ir.IRBuilder.fmul), _of_two(ir.IRBuilder.fdiv)
magnitude = intrinsic(lambda typing, octet: _lowered(_OCTET, (_OCTET,), _magnitude))
