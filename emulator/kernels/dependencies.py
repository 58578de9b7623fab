"""A digest of all that can shape a kernel's machine code, wherever that is defined.

numba builds into a kernel the functions that it calls and the constants that they read. So the digest follows a
function's names to those, and covers each one's bytecode or value. Comments and line numbers are no part of it.
"""

import pickle
import sys
from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from xxhash import xxh3_128

# What these define is covered by their versions.
_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}


def digest_of(function: Any) -> bytes:
    digest, seen, waiting = xxh3_128(), {function}, [function]
    while waiting:
        for part in _parts_of(waiting.pop()):
            digest.update(repr(getattr(part, "__name__", part)).encode())
            if callable(part) and part not in seen:
                seen.add(part)
                waiting.append(part)
    return digest.digest()


@cache
def _parts_of(function: Any) -> list[Any]:
    """Describe one function as plain values, and list among them the functions that it refers to."""
    if not isinstance(function, FunctionType):  # numba has wrapped it, with these options.
        options = function.targetoptions if hasattr(function, "py_func") else {}
        return [sorted(options.items()), function.__wrapped__]
    codes = list(with_nested(function.__code__))
    names = [name for code in codes for name in code.co_names]
    values = [
        [(code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames) for code in codes],
        [each for code in codes for each in code.co_consts if each is not function.__doc__],
        [function.__defaults__, function.__kwdefaults__, *(cell.cell_contents for cell in function.__closure__ or ())],
        _named_in(function.__globals__, names),
    ]
    return list(_flattened(values, names, set()))


def with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_nested(constant)


def _named_in(namespace: dict[str, Any], names: list[str]) -> dict[str, Any]:
    return {name: namespace[name] for name in names if name in namespace}


def _flattened(value: Any, names: list[str], modules: set[ModuleType]) -> Iterator[Any]:
    """Of a module, only the `names` that the function uses are followed. `modules` have been followed already."""
    if isinstance(value, int | float | str | bytes | np.generic | np.dtype | None):
        yield value
    elif isinstance(value, tuple | list | dict):
        yield len(value), getattr(value, "_fields", None)
        for item in value.items() if isinstance(value, dict) else value:
            yield from _flattened(item, names, modules)
    elif isinstance(value, frozenset):  # Its order differs from process to process.
        yield sorted(map(repr, value))
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _is_library(value.__name__) and value not in modules:
            yield from _flattened(_named_in(vars(value), names), names, modules | {value})
    elif isinstance(value, type):
        yield value.__module__, value.__name__, getattr(value, "_fields", None)
        yield from _flattened([getattr(value, "_field_defaults", None), *_members(value)], names, modules)
    elif isinstance(value, FunctionType) or hasattr(value, "__wrapped__"):
        yield (value.__module__, value.__name__) if _is_library(value.__module__) else value
    elif not isinstance(value, CodeType):
        is_described = any(kind.__module__.startswith(("llvmlite", "numba.core.typ")) for kind in type(value).__mro__)
        yield repr(value) if is_described else pickle.dumps(value)


def _members(kind: type) -> list[tuple[str, Any]]:
    return [(name, member.value) for name, member in getattr(kind, "__members__", {}).items()]


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
