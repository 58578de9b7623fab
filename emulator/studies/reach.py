"""A digest of all the code and data that a scheme's class can reach: helpers, static methods, constants, modules."""

import inspect
import sys
import sysconfig
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from blake3 import blake3

from emulator.kernels.dependencies import with_nested

_INSTALLED = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")] + [Path(__file__).parents[1]]
_BOOKKEEPING = {
    "__dict__",
    "__weakref__",
    "__doc__",
    "__module__",
    "__firstlineno__",
    "__static_attributes__",
    "_abc_impl",
    "__abstractmethods__",
    "__annotations__",
    "__slotnames__",
}


def reach_digest(kind: type) -> str:
    return blake3(repr(_Walk(kind.__module__).describe(kind)).encode(errors="backslashreplace")).hexdigest(16)


class _Walk:
    """Installed libraries count by name alone, unless the class itself comes from one."""

    def __init__(self, home: str) -> None:
        self._home = home.partition(".")[0]
        self._seen: dict[int, tuple[int, object]] = {}
        self._names: set[str] = set()

    def describe(self, value: Any) -> Any:
        if isinstance(value, int | float | complex | str | bytes | range | Path | None):
            return value
        if isinstance(value, set | frozenset):
            return sorted(repr(self.describe(item)) for item in value)
        if id(value) in self._seen and not isinstance(value, ModuleType | tuple):
            return f"seen {self._seen[id(value)][0]}"
        self._seen[id(value)] = len(self._seen), value
        if isinstance(value, Mapping):
            return [(self.describe(key), self.describe(item)) for key, item in value.items()]
        if isinstance(value, list | tuple):
            return [self.describe(item) for item in value]
        if isinstance(value, np.ndarray):
            return value.shape, self.describe(value.tolist())
        return self._describe_code(value)

    def _describe_code(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, self.describe(value.co_consts)
        if isinstance(value, ModuleType):
            return value.__name__ if self._is_installed(value.__name__) else self._module(value)
        if isinstance(value, type | FunctionType) and self._is_installed(value.__module__):
            return value.__module__, value.__qualname__, self.describe(getattr(value, "__wrapped__", None))
        if isinstance(value, type):
            own = {name: item for name, item in vars(value).items() if name not in _BOOKKEEPING}
            return self.describe(value.__bases__), self.describe(own)
        if isinstance(value, FunctionType):
            self._names = names = {name for code in with_nested(value.__code__) for name in code.co_names}
            outside = inspect.getclosurevars(value).nonlocals if value.__closure__ else {}
            used = {name: value.__globals__[name] for name in sorted(names & value.__globals__.keys())}
            parts = [value.__code__, value.__defaults__, value.__kwdefaults__]
            return (
                self.describe(parts),
                [self._within(names, item) for item in (*outside.values(), *used.values())],
                self._imported(names),
            )
        if isinstance(value, MethodType):
            return self.describe([value.__func__, value.__self__])
        if isinstance(value, partial):
            return self.describe([value.func, value.args, value.keywords])
        wrapped = [getattr(value, name, None) for name in ("__func__", "__wrapped__", "fget", "func", "py_func")]
        if any(map(callable, wrapped)):
            return self.describe([each for each in wrapped if callable(each)])
        text = repr(value)
        return (
            self.describe(type(value)),
            self.describe(getattr(value, "__dict__", None)),
            " at 0x" not in text and text,
        )

    def _within(self, names: set[str], value: Any) -> Any:
        self._names = names
        return self.describe(value)

    def _imported(self, names: set[str]) -> list[str]:
        """A module of the user's that a function imports for itself counts by its text."""
        paths = (Path(folder, f"{name}.py") for name in sorted(names) for folder in sys.path)
        own = (path for path in paths if path.is_file() and not any(map(path.resolve().is_relative_to, _INSTALLED)))
        return [blake3(path.read_bytes()).hexdigest() for path in own]

    def _module(self, module: ModuleType, above: tuple[ModuleType, ...] = ()) -> Any:
        """Describe those of a module's members that the function at hand names."""
        names = self._names
        members = [vars(module)[name] for name in sorted(names & vars(module).keys())]
        return [
            self._module(item, (*above, module))
            if isinstance(item, ModuleType) and not self._is_installed(item.__name__)
            else self._within(names, item)
            for item in members
            if not any(item is each for each in (*above, module))
        ]

    def _is_installed(self, name: str | None) -> bool:
        if name is None or name.partition(".")[0] == self._home:
            return False
        path = getattr(sys.modules.get(name), "__file__", None)
        if path is None:
            return name in sys.builtin_module_names or name.partition(".")[0] in sys.stdlib_module_names
        return any(map(Path(path).is_relative_to, _INSTALLED))
