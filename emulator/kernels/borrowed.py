"""Records that Python lends to kernels, such as a policy's queue and tables.

numba passes a named tuple by value: every call copies all of its arrays' descriptions, and counts a reference to each.
For a record of dozens of arrays, that is most of what has to be compiled. A borrowed record is described once, in
memory, and kernels pass only that address.
"""

import dataclasses
import struct
from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from typing import Any, Self, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, intrinsic, lower_getattr_generic, models, register_model, unbox
from xxhash import xxh3_64_hexdigest

from emulator.kernels.threads import address

_WORD = ir.IntType(64)


@dataclass_transform(frozen_default=True, eq_default=False)
class Borrowed:
    """A subclass is a frozen dataclass, whose fields are arrays, numbers, named tuples and other borrowed records.

    A kernel may change what is in the arrays. It cannot make such a record, and must return no view of its arrays,
    since only the record keeps those alive.
    """

    def __init_subclass__(cls) -> None:
        cls.__post_init__ = Borrowed._describe  # type: ignore[attr-defined]
        dataclasses.dataclass(frozen=True, eq=False)(cls)

    def replace(self, **changes: Any) -> Self:
        return type(self)(**self._values() | changes)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has its arrays at other addresses, so it is described anew."""
        return type(self), tuple(self._values().values())

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in type(self).__annotations__}

    def _describe(self) -> None:
        values, words = self._values(), list[int]()
        kinds = tuple(_described(value, words) for value in values.values())
        memory = np.array(words, np.int64)
        kind = _type_for(type(self).__name__, tuple(values), kinds)
        vars(self).update(_numba_type_=kind, _memory=memory, _address=address(memory))


def _described(value: Any, words: list[int]) -> Any:
    """Append the words that describe a value, and return its type for numba. `_read` undoes this."""
    if isinstance(value, np.ndarray):
        words += address(value), *value.shape, *value.strides
        return _array_type(value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable)
    if isinstance(value, Borrowed):
        words.append(vars(value)["_address"])
        return vars(value)["_numba_type_"]
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_described(each, words) for each in value], type(value))
    if isinstance(value, float):
        words += struct.unpack("q", struct.pack("d", value))
        return types.float64
    words.append(int(value))
    return types.boolean if isinstance(value, bool | np.bool_) else types.int64


@lru_cache
def _array_type(dtype: np.dtype[Any], dimensions: int, is_contiguous: bool, is_writable: bool) -> Any:
    return types.Array(numba.from_dtype(dtype), dimensions, "C" if is_contiguous else "A", readonly=not is_writable)


class _BorrowedType(types.Type):  # type: ignore[misc]
    """Its name is short, since it goes into the names of functions, and differs whenever a field does."""

    def __init__(self, name: str, fields: tuple[str, ...], kinds: tuple[Any, ...]) -> None:
        self.fields, self.types = fields, kinds
        super().__init__(f"{name}_{xxh3_64_hexdigest(repr((fields, kinds)).encode())}")


_type_for = lru_cache(_BorrowedType)
register_model(_BorrowedType)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _BorrowedType

    def generic_resolve(self, record: Any, name: str) -> Any:
        return dict(zip(record.fields, record.types, strict=True)).get(name)


@unbox(_BorrowedType)  # type: ignore[untyped-decorator]
def _address_of(_: Any, record: Any, call: Any) -> Any:
    number = call.pyapi.object_getattr_string(record, "_address")
    pointer = call.pyapi.long_as_voidptr(number)
    call.pyapi.decref(number)
    return NativeValue(pointer)


@lower_getattr_generic(_BorrowedType)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, record: Any, pointer: Any, name: str) -> Any:
    position, memory = record.fields.index(name), builder.bitcast(pointer, _WORD.as_pointer())

    def word(index: int) -> Any:
        loaded = builder.load(builder.gep(memory, [_WORD(index)], inbounds=True))
        # A description never changes, so the compiler may keep it in a register through a loop.
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded

    return _read(context, builder, record.types[position], map(word, count(sum(map(_words, record.types[:position])))))


def _words(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_words, kind))
    return 1 + 2 * int(kind.ndim) if isinstance(kind, types.Array) else 1


def _read(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_read(context, builder, each, words) for each in kind])
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(next(words), array.data.type)
        shape, strides = ([next(words) for _ in range(kind.ndim)] for _ in range(2))
        size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
        context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
        return array._getvalue()
    convert = builder.inttoptr if isinstance(kind, _BorrowedType) else builder.bitcast
    return (builder.trunc if kind == types.boolean else convert)(next(words), context.get_value_type(kind))


class _AddressType(types.Type):  # type: ignore[misc]
    def __init__(self, record: Any) -> None:
        self.record, self.fields, self.types = record, record.fields, record.types
        super().__init__(f"at_{_type_for(record.instance_class.__name__, record.fields, record.types)}")


register_model(_AddressType)(models.OpaqueModel)
infer_getattr(type("_AddressedFields", (_Fields,), {"key": _AddressType}))


@intrinsic  # type: ignore[untyped-decorator]
def by_address(_: Any, record: Any) -> Any:
    """In a kernel, lend a named tuple to further steps. It must be an argument, which the caller keeps alive."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, values[0]), cgutils.voidptr_t)

    return _AddressType(record)(record), build


@lower_getattr_generic(_AddressType)  # type: ignore[untyped-decorator]
def _addressed_field(context: Any, builder: Any, kind: Any, pointer: Any, name: str) -> Any:
    record = builder.bitcast(pointer, context.get_value_type(kind.record).as_pointer())
    position = kind.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, record, 0, position))
    return impl_ret_borrowed(context, builder, kind.types[position], value)
