"""Compiles the few loops that numpy cannot express, and keeps the machine code on disk."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from emulator.instants import end_of_instant, is_in_window
from emulator.kernels.code_cache import CodeCache

Function = TypeVar("Function", bound=Callable[..., Any])

_FOR_STEPS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

# numba compiles a function anew for each literal and each width of integer that it gets. This cast makes them alike.
int64 = cast(Callable[[Any], int], np.int64)

# Kernels use the same rule for equal times as the clock does.
register_jitable(end_of_instant)
register_jitable(is_in_window)

log = logging.getLogger("emulator.compiling")


def codes(count: int) -> list[int]:
    """Return `count` constants from 0, all of one type for numba."""
    return list(map(int64, range(count)))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the interpreter lock, and its code is stored."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # numba found no folder that it may write to
        compiled._cache = CodeCache(function)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, and that may allocate arrays."""
    return cast(Function, numba.njit(**_FOR_STEPS)(function))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, and inline it. It must not allocate, since it counts no references."""
    return cast(Function, numba.njit(**_FOR_STEPS, _nrt=False, forceinline=True)(function))


class _Notice(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            log.warning("Compiling the coding loops. This takes some seconds, on first use only.")

    def on_end(self, _: object) -> None: ...


event.register("numba:compile", _Notice())
