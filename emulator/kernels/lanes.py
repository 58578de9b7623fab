"""Sixteen 64-bit words side by side, which a kernel combines with &, &=, |, ^, << and >> as if they were one.

LLVM maps them to whatever vector registers the machine has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
Lanes = Any

_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: lambda left, right: _LANES if left == right == _LANES else None)
    lower_builtin(operation, _LANES, _LANES)(lambda _, builder, __, both: getattr(builder, instruction)(*both))


_define(operator.and_, "and_")
_define(operator.iand, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
_define(operator.lshift, "shl")
_define(operator.rshift, "lshr")


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    words = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(words, [values[1]]), _VECTOR.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, words: Any, at: Any) -> Any:
    """Read the words from position `at` on, of a contiguous array taken as flat. All of them must exist."""
    return _LANES(words, types.int64), lambda *given: given[1].load(_pointer(*given), align=8)


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, words: Any, at: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature, values), align=8)

    return types.void(words, types.int64, _LANES), build


def _of_one(signature: Any, build: Callable[[Any, Any], Any]) -> Any:
    def typed(_: Any, value: Any) -> Any:
        return signature, lambda _context, builder, _signature, values: build(builder, values[0])

    return intrinsic(typed)


def _in_all(builder: Any, word: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), word, _WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _zeros(builder: Any, lanes: Any) -> Any:
    return builder.icmp_unsigned("==", lanes, _VECTOR(None))


def _occupied(builder: Any, lanes: Any) -> Any:
    return builder.zext(builder.bitcast(builder.icmp_unsigned("!=", lanes, _VECTOR(None)), ir.IntType(LANES)), _WORD)


def _call(builder: Any, name: str, result: Any, lanes: Any) -> Any:
    kind = ir.FunctionType(result, [_VECTOR])
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}.v{LANES}i64", fnty=kind), [lanes])


# This puts one word into every lane.
in_all = _of_one(_LANES(types.int64), _in_all)
# This returns the set of the lanes that are not zero.
occupied = _of_one(types.uint64(_LANES), _occupied)
# This sets all bits of the lanes that are zero, and clears the others.
is_empty = _of_one(_LANES(_LANES), lambda builder, lanes: builder.sext(_zeros(builder, lanes), _VECTOR))
largest = _of_one(types.int64(_LANES), lambda builder, lanes: _call(builder, "vector.reduce.smax", _WORD, lanes))
ones_in = _of_one(
    types.int64(_LANES),
    lambda builder, lanes: _call(builder, "vector.reduce.add", _WORD, _call(builder, "ctpop", _VECTOR, lanes)),
)
