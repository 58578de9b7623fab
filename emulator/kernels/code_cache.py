"""Machine code on disk. A cache that is stale, damaged, full or read-only costs a recompile and nothing else.

numba's own cache misses a changed helper in another file, and loads damaged code, so this one takes its place. That
needs numba's private parts. They are touched only in this file, and where they differ, kernels are compiled each time.
"""

import logging
import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from xxhash import xxh3_128_digest, xxh3_128_hexdigest

from emulator.kernels.dependencies import digest_of

log = logging.getLogger("emulator.compiling")
_DIGEST_SIZE = 16
# numba links some recursive calls only while it compiles, so stored code with this symbol would crash.
_RECURSION = b".numba.unresolved$"


def store_code_of(kernel: Any) -> None:
    try:
        kernel._cache = CodeCache(kernel)
    except RuntimeError:
        pass  # numba found no folder that it may write to.
    except Exception:
        _warn_of_this_numba()


def known_options(**options: Any) -> dict[str, Any]:
    """Keep those of numba's private options that it still has. They only save time."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


class CodeCache:
    """A kernel has a file for each signature, with a checksum over the code and all that it was made from."""

    def __init__(self, kernel: Any) -> None:
        from numba.core.caching import FunctionCache

        self._kernel, self._no_cache, self._numbas = kernel, kernel._cache, FunctionCache(kernel.py_func)

    def __getattr__(self, name: str) -> Any:
        """Whatever else numba asks of a cache is answered as if there were none."""
        return getattr(self._no_cache, name)

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        """Return the stored code, or None, which makes numba compile."""
        with suppress(Exception):
            from numba.core.runtime import rtsys

            signature, context = arguments
            # Finished code needs only numba's runtime. Its compiler takes a third of a second to load.
            rtsys.initialize(context)
            stored = self._path(signature, context.codegen()).read_bytes()
            checksum, code = stored[:_DIGEST_SIZE], stored[_DIGEST_SIZE:]
            if checksum == self._checksum(signature, code):
                return self._numbas._impl.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        try:
            from numba.core.serialize import dumps

            signature, compiled = arguments
            code = self._numbas._impl.check_cachable(compiled) and dumps(self._numbas._impl.reduce(compiled))
            if code and _RECURSION not in code:
                _write(self._path(signature, compiled.codegen), self._checksum(signature, code) + code)
        except Exception:
            _warn_of_this_numba()

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._kernel.py_func
        variant = xxh3_128_hexdigest(repr((signature, codegen.magic_tuple())).encode())[:12]
        name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        return Path(self._numbas.cache_path, f"{name}.{sys.implementation.cache_tag}.{variant}.nbc")

    def _checksum(self, signature: Any, code: bytes) -> bytes:
        facts = _toolchain(), list(map(_field_names, signature))
        return xxh3_128_digest(digest_of(self._kernel) + repr(facts).encode() + code)


@cache
def _toolchain() -> tuple[object, ...]:
    settings = [os.environ.get(f"NUMBA_{name}") for name in ("BOUNDSCHECK", "DEBUGINFO", "OPT")]
    return sys.version, numba.__version__, llvmlite.__version__, np.__version__, settings


def _field_names(kind: Any) -> list[Any]:
    """A named tuple's fields are compiled to positions, and the text of a signature leaves their names out."""
    within = [kind.dtype] if hasattr(kind, "dtype") else getattr(kind, "types", ())
    return [list(getattr(kind, "fields", ())), *map(_field_names, within)]


def _write(path: Path, data: bytes) -> None:
    partial = path.with_suffix(f".{os.getpid()}")
    with suppress(OSError):
        try:
            partial.write_bytes(data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@cache
def _warn_of_this_numba() -> None:
    log.warning("Compiled code cannot be stored under numba %s, so every run will compile it.", numba.__version__)
