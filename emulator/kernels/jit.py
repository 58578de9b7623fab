"""Kernels are the few loops that numpy cannot express. numba compiles them, and their machine code is stored."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from emulator.compiling import COMPILING
from emulator.errors import InputError
from emulator.instants import end_of_instant, is_in_window
from emulator.kernels.code_cache import StoredCode, warn_of_this_numba
from emulator.kernels.linking import linking_once, note_kernel

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record", bound=tuple[Any, ...])

if numba.config.DISABLE_JIT:
    raise InputError("NUMBA_DISABLE_JIT is set, but ccemu's loops use machine operations that Python lacks; unset it")


def _known(**options: Any) -> dict[str, Any]:
    """Keep those of numba's private options that it still has. They only save time."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


_FOR_KERNELS = {"error_model": "numpy", **_known(no_cfunc_wrapper=True, _nrt=True, forceinline=False)}
_FOR_STEPS = _FOR_KERNELS | _known(no_cpython_wrapper=True)
_INLINED = _known(_nrt=False, forceinline=True)

# This makes a narrower integer, or a constant, as wide as the other values that a variable or a list may have.
int64 = cast(Callable[[Any], int], np.int64)

# Kernels use the same rule for equal times as the clock does.
register_jitable(**_FOR_KERNELS | _INLINED)(end_of_instant)
register_jitable(**_FOR_KERNELS | _INLINED)(is_in_window)


def unnamed(record: Record) -> Record:
    """Return a named record as a plain tuple, which the kernel must unpack.

    numba hashes every field's name at every call. That shows in a kernel that Python calls for each user.
    """
    return record[:]  # type: ignore[return-value]


def kernel(function: Function, vectorizes: bool = False) -> Function:
    """Compile a function that Python calls. It runs without the interpreter lock, and its code is stored."""
    compiled = _compiled(function, nogil=True, **_FOR_KERNELS)
    compiled.compile = partial(_load_or_compile, compiled, compiled.compile, vectorizes)
    return cast(Function, compiled)


def vectorized(function: Function) -> Function:
    """Compile a kernel with its loops unrolled and vectorized. That takes longer, and slows a loop of few turns."""
    return kernel(function, vectorizes=True)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, and that may allocate arrays."""
    return cast(Function, _compiled(function, **_FOR_STEPS))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, and inline it. It must not allocate, since it counts no references."""
    return cast(Function, _compiled(function, **_FOR_STEPS | _INLINED))


def _compiled(function: Any, **options: Any) -> Any:
    compiled = numba.njit(**options)(function)
    if template := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda given, named: template(tuple(map(_general, given)), named)
    return compiled


def _general(kind: Any) -> Any:
    """numba would compile a function anew for each constant, and each width of integer, that a kernel passes to it."""
    kind = types.unliteral(kind)
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types(list(map(types.unliteral, kind)), kind.instance_class)
    return types.int64 if isinstance(kind, types.Integer) and kind.signed else kind


def _load_or_compile(
    kernel: Any, numbas_compile: Callable[[Any], Any], vectorizes: bool, arguments: tuple[Any, ...]
) -> Any:
    """Return the entry to a kernel's code for these types. Of several processes that lack it, one compiles it."""
    with global_compiler_lock:
        if arguments in kernel.overloads:
            return numbas_compile(arguments)
        stored = StoredCode(kernel, arguments, vectorizes)
        if not _take(kernel, stored.load()):
            with COMPILING.under_way(), stored.claimed():
                if not _take(kernel, stored.load()):
                    with linking_once(kernel.targetctx, vectorizes):
                        numbas_compile(arguments)
                    stored.save(kernel.overloads[arguments])
        note_kernel(kernel.py_func, kernel.overloads[arguments])
        return numbas_compile(arguments)


def _take(kernel: Any, loaded: Any) -> bool:
    if loaded is None:
        return False
    try:
        kernel.targetctx.insert_user_function(loaded.entry_point, loaded.fndesc, [loaded.library])
        kernel.add_overload(loaded)
    except Exception:
        warn_of_this_numba()
        return False
    return True
