"""Kernels are the few loops that numpy cannot express. numba compiles them, and their machine code is stored."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from emulator.instants import end_of_instant, is_in_window
from emulator.kernels.code_cache import known_options, store_code_of

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record", bound=tuple[Any, ...])

_FOR_STEPS = {"error_model": "numpy", **known_options(no_cpython_wrapper=True, no_cfunc_wrapper=True)}
_INLINED = known_options(_nrt=False, forceinline=True)

# numba compiles a function anew for each literal and each width of integer that it gets. This cast makes them alike.
int64 = cast(Callable[[Any], int], np.int64)

# Kernels use the same rule for equal times as the clock does.
register_jitable(end_of_instant)
register_jitable(is_in_window)

log = logging.getLogger("emulator.compiling")


def codes(count: int) -> list[int]:
    """Return `count` constants from 0, all of one type for numba."""
    return list(map(int64, range(count)))


def unnamed(record: Record) -> Record:
    """Return a named record as a plain tuple, which the kernel must unpack.

    numba hashes every field's name at every call. That shows in a kernel that Python calls for each user.
    """
    return record[:]  # type: ignore[return-value]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the interpreter lock, and its code is stored."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    store_code_of(compiled)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, and that may allocate arrays."""
    return cast(Function, numba.njit(**_FOR_STEPS)(function))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, and inline it. It must not allocate, since it counts no references."""
    return cast(Function, numba.njit(**_FOR_STEPS, **_INLINED)(function))


class _Notice(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            log.warning("Compiling the coding loops. This takes some seconds, on first use only.")

    def on_end(self, _: object) -> None: ...


event.register("numba:compile", _Notice())
