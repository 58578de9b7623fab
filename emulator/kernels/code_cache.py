"""Machine code on disk. A cache that is stale, damaged, full or read-only costs a recompile and nothing else."""

import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from xxhash import xxh3_128_digest, xxh3_128_hexdigest

_DIGEST_SIZE = 16


@cache
def sources_digest() -> bytes:
    """Covers every file that can shape a kernel. numba alone would miss a helper or constant in another file."""
    package = Path(__file__).parent.parent

    def read(*patterns: str) -> list[bytes]:
        return [path.read_bytes() for pattern in patterns for path in sorted(package.glob(pattern))]

    sources = read("coding/*.py", "rivals/*.py", "instants.py", "schemes/base.py", "modes/count.py")
    others = read("schemes/**/*.py", "protocol/**/*.py")
    sources += [source for source in others if b"coding.jit" in source]
    return xxh3_128_digest(b"".join([numba.__version__.encode(), *sources]))


class CodeCache(FunctionCache):  # type: ignore[misc]
    """A file for each kernel and signature, with a checksum, since damaged machine code would crash the process."""

    def _path(self, signature: Any, codegen: Any) -> Path:
        variant = xxh3_128_hexdigest(repr((signature, codegen.magic_tuple())).encode())[:12]
        kernel = f"{Path(self._py_func.__code__.co_filename).stem}.{self._py_func.__name__}"
        return Path(self.cache_path, f"{kernel}.{sys.implementation.cache_tag}.{variant}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        """None makes numba compile."""
        # Finished code needs only numba's runtime. Its compiler takes a third of a second to load.
        rtsys.initialize(context)
        with suppress(Exception):
            stored = self._path(signature, context.codegen()).read_bytes()
            checksum, code = stored[:_DIGEST_SIZE], stored[_DIGEST_SIZE:]
            if checksum == xxh3_128_digest(sources_digest() + code):
                return self._impl.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        path, code = self._path(signature, compiled.codegen), dumps(self._impl.reduce(compiled))
        partial = path.with_suffix(f".{os.getpid()}")
        with suppress(OSError):
            try:
                partial.write_bytes(xxh3_128_digest(sources_digest() + code) + code)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
