"""Single machine operations for kernels, as portable LLVM.

Pieces lie in many buffers (frames, caches, scratch), so kernels take addresses. Callers keep those buffers
alive and check every length against them first.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_BYTE, _WORD = ir.IntType(8), ir.IntType(64)
_FALSE = ir.Constant(ir.IntType(1), 0)
_ON_THREE_INTEGERS = types.void(types.int64, types.int64, types.int64)


def _on_addresses(build: Callable[..., None]) -> Any:
    def typed(_context: Any, a: Any, b: Any, c: Any) -> Any:
        return _ON_THREE_INTEGERS, lambda _context, builder, _signature, values: build(builder, *values)

    return intrinsic(typed)


def _xor(lanes: Any) -> Any:
    def build(builder: Any, *addresses: Any) -> None:
        target, left, right = (builder.inttoptr(address, lanes.as_pointer()) for address in addresses)
        builder.store(builder.xor(builder.load(left, align=1), builder.load(right, align=1)), target, align=1)

    return _on_addresses(build)


def _add_looked_up(builder: Any, *addresses: Any) -> None:
    target, source, table = (builder.inttoptr(address, _BYTE.as_pointer()) for address in addresses)
    found = builder.load(builder.gep(table, [builder.zext(builder.load(source), _WORD)]))
    builder.store(builder.xor(builder.load(target), found), target)


def _copy(builder: Any, target: Any, source: Any, count: Any) -> None:
    pointers = [builder.inttoptr(address, _BYTE.as_pointer()) for address in (target, source)]
    builder.call(
        builder.module.declare_intrinsic("llvm.memcpy", [*(each.type for each in pointers), _WORD]),
        [*pointers, count, _FALSE],
    )


def _fill(builder: Any, target: Any, value: Any, count: Any) -> None:
    pointer = builder.inttoptr(target, _BYTE.as_pointer())
    builder.call(
        builder.module.declare_intrinsic("llvm.memset", [pointer.type, _WORD]),
        [pointer, builder.trunc(value, _BYTE), count, _FALSE],
    )


def _count(build: Callable[[Any, Any], Any]) -> Any:
    def typed(_context: Any, word: Any) -> Any:
        return types.int64(types.uint64), lambda _context, builder, _signature, values: build(builder, values[0])

    return intrinsic(typed)


# These take three addresses, and store the XOR of the last two at the first.
xor_64_bytes = _xor(ir.VectorType(_WORD, 8))
xor_8_bytes = _xor(_WORD)
xor_byte = _xor(_BYTE)
# This takes (target, source, table), and XORs the table's entry for the source's byte into the target's.
xor_looked_up = _on_addresses(_add_looked_up)
# These take (target, source, count) and (target, value, count).
copy_bytes = _on_addresses(_copy)
fill_bytes = _on_addresses(_fill)
count_ones = _count(lambda builder, word: builder.ctpop(word))
lowest_one = _count(lambda builder, word: builder.cttz(word, _FALSE))
bit_length = _count(lambda builder, word: builder.sub(ir.Constant(_WORD, 64), builder.ctlz(word, _FALSE)))
