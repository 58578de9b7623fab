"""Machine code on disk. A cache that is stale, damaged, full or read-only costs a recompile and nothing else.

numba's own cache misses a changed helper in another file, loads damaged code, and reads no folder that it cannot write
to. So this one takes its place. That needs numba's private parts. Where they differ, kernels are compiled each time.
"""

import fcntl
import os
import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from xxhash import xxh3_128_digest, xxh3_128_hexdigest

from emulator.compiling import log
from emulator.kernels.dependencies import digest_of
from emulator.kernels.linking import RECURSION, Callee, callees_of

_DIGEST_SIZE = 16
# These shape machine code in ways that a kernel's own digest cannot follow.
_COMPILER = "borrowed.py", "jit.py", "lanes.py", "linking.py"
# A process that has compiled one kernel for this long is taken to be stopped, and is no longer waited for.
_LONGEST_WAIT, _SECONDS_BETWEEN_LOOKS = 60.0, 0.02


def folders_for(source: Path) -> list[Path]:
    """Return where the machine code of a source folder may be. All are read, and the first writable one is written."""
    own_name = f"{source.name}-{xxh3_128_hexdigest(os.fsencode(source))[:12]}"
    chosen, users = (
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
    )
    return [Path(chosen, own_name) if chosen else source / "__pycache__", Path(users, "ccemu", own_name)]


class StoredCode:
    """A kernel has a file for each signature, with a checksum over the code and all that it was made from."""

    def __init__(self, kernel: Any, signature: Any, vectorizes: bool) -> None:
        self._kernel, self._signature, self._vectorizes = kernel, signature, vectorizes

    def load(self) -> Any:
        """Return the stored code, or None."""
        with suppress(Exception):
            for path in self._paths():
                with suppress(OSError):
                    stored = path.read_bytes()
                    checksum, code = stored[:_DIGEST_SIZE], stored[_DIGEST_SIZE:]
                    if checksum == self._checksum(code) and (compiled := self._rebuilt(code)):
                        return compiled
        return None

    def save(self, compiled: Any) -> None:
        try:
            from numba.core.serialize import dumps

            code = dumps((callees_of(compiled), compiled._reduce()))
            # Code that has this process's addresses in it, or a call that is linked while compiling, would crash.
            if not compiled.library.has_dynamic_globals and RECURSION.encode() not in code:
                any(_write(path, self._checksum(code) + code) for path in self._paths())
        except Exception:
            warn_of_this_numba()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Wait while another process compiles this code, and then make the others wait."""
        with ExitStack() as stack:
            with suppress(Exception):
                path = next(path for path in self._paths() if is_writable(path.parent)).with_suffix(".lock")
                lock = stack.enter_context(path.open("w"))
                stack.callback(_remove, path)
                given_up_at = time.monotonic() + _LONGEST_WAIT
                while not _locks(lock) and time.monotonic() < given_up_at:
                    time.sleep(_SECONDS_BETWEEN_LOOKS)
            yield

    def _rebuilt(self, code: bytes) -> Any:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        # Finished code needs only numba's runtime. Its compiler takes a third of a second to load.
        rtsys.initialize(self._kernel.targetctx)
        callees, parts = pickle.loads(code)
        return CompileResult._rebuild(self._kernel.targetctx, *parts) if all(map(_loads, callees)) else None

    def _paths(self) -> list[Path]:
        function, machine = self._kernel.py_func, self._kernel.targetctx.codegen().magic_tuple()
        source, variant = Path(function.__code__.co_filename), repr((self._signature, machine)).encode()
        name = (
            f"{source.stem}.{function.__name__}.{sys.implementation.cache_tag}.{xxh3_128_hexdigest(variant)[:12]}.nbc"
        )
        return [folder / name for folder in folders_for(source.absolute().parent)]

    def _checksum(self, code: bytes) -> bytes:
        facts = _toolchain(), self._vectorizes, list(map(_field_names, self._signature))
        return xxh3_128_digest(digest_of(self._kernel) + repr(facts).encode() + code)


def _loads(callee: Callee) -> bool:
    """Load a kernel that stored code calls. If it has been compiled anew since, it may have another symbol."""
    kernel = getattr(sys.modules[callee.module], callee.name)
    kernel.compile(callee.arguments)
    return bool(kernel.overloads[callee.arguments].fndesc.mangled_name == callee.symbol)


@cache
def _toolchain() -> tuple[object, ...]:
    settings = [os.environ.get(f"NUMBA_{name}") for name in ("BOUNDSCHECK", "DEBUGINFO", "OPT")]
    own = [xxh3_128_digest(Path(__file__).with_name(name).read_bytes()) for name in _COMPILER]
    return sys.version, numba.__version__, llvmlite.__version__, np.__version__, settings, own


def _field_names(kind: Any) -> list[Any]:
    """A named tuple's fields are compiled to positions, and the text of a signature leaves their names out."""
    within = [kind.dtype] if hasattr(kind, "dtype") else getattr(kind, "types", ())
    return [list(getattr(kind, "fields", ())), *map(_field_names, within)]


def is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


def _locks(file: Any) -> bool:
    with suppress(BlockingIOError):
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _write(path: Path, data: bytes) -> bool:
    partial = path.with_suffix(f".{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(data)
        partial.replace(path)
    except OSError:
        _remove(partial)
        return False
    return True


@cache
def warn_of_this_numba() -> None:
    log.warning("Compiled code cannot be stored under numba %s, so every run will compile it.", numba.__version__)
