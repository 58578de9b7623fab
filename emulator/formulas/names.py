"""Scheme names and cache sizes, as people write them."""

import re
from collections.abc import Sequence
from fractions import Fraction

from emulator.errors import InputError, nearest, shown
from emulator.formulas.registry import CENTRALIZED, RUNNABLE, formula_of, names

Memory = str | int | float | Fraction

_DECIMAL = r"(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:e[-+]?\d{1,2})?"
_NUMBER = re.compile(rf"([-+]?{_DECIMAL})(?:\s*/\s*({_DECIMAL}))?", re.IGNORECASE)


def scheme_name(text: str, known: tuple[str, ...] = RUNNABLE) -> str:
    """Return the name in its usual spelling: lower case, and `a+b` without spaces."""
    parts = [part.strip().lower().replace("_", "-") for part in text.split("+")]
    for part in parts:
        if part not in known:
            raise InputError(f"scheme: no scheme is called {shown(part)}; {nearest(part, known)}")
        if len(parts) > 1 and part not in CENTRALIZED:
            raise InputError(f"scheme: {part} cannot be part of a+b; choose from {', '.join(CENTRALIZED)}")
    return "+".join(parts)


def exact(value: object) -> Fraction | None:
    """Return the number as written, so that 0.3 is 3/10, or None if it is no number."""
    if isinstance(value, Fraction):
        return value
    match = _NUMBER.fullmatch(str(value).strip())
    if not match:
        return None
    divisor = Fraction(match[2] or 1)
    return Fraction(match[1]) / divisor if divisor else None


def is_same_rate(formula: Fraction, counted: Fraction) -> bool:
    """A researcher's formula may have been worked out in floats."""
    return formula == counted or abs(formula - counted) < 1e-9


def memory_in_files(memory: object, files: int) -> Fraction:
    """Read M from `3/10`, `0.3` or `10%`, whether or not it fits the library."""
    percent = isinstance(memory, str) and memory.strip().endswith("%")
    number = exact(str(memory).strip()[:-1] if percent else memory)
    if number is None or number < 0:
        raise InputError(f'memory: {shown(memory)} is no cache size; write files as "3/10" or 0.3, or "10%"')
    return number * files / 100 if percent else number


def cache_size(memory: Memory | None, scheme: object, files: int, users: int) -> Fraction:
    """Return M in files. Without one, it is the size that the scheme was designed for."""
    if memory is None:
        return formula_of(scheme).usual_memory(files, users)
    size = memory_in_files(memory, files)
    if size > files:
        raise InputError(f"memory: M = {size} is more than the library; give at most N = {files}")
    return size


def mirror_size(memory: Memory | None, files: int) -> Fraction | None:
    """Return a mirror's cache size in files, if it has a cache."""
    try:
        return None if memory is None else cache_size(memory, None, files, 1)
    except InputError as error:
        raise InputError(f"mirror_{error}") from None


def could_be_a_decimal(memories: Sequence[object]) -> bool:
    """Say whether a list of sizes may be one size, typed with a decimal comma."""
    return len(memories) == 2 and str(memories[0]).isdecimal() and "/" not in str(memories[1])


def check_unequal(scheme: object, memories: Sequence[object], caches: int) -> None:
    comma = " (for one size with decimals, write a point: 0.3, or 3/10)" if could_be_a_decimal(memories) else ""
    if not formula_of(scheme).takes_unequal_caches:
        able = ", ".join(names(lambda formula: formula.takes_unequal_caches))
        name = getattr(scheme, "__name__", scheme)
        raise InputError(f"memory: {name} takes one cache size, not a list{comma}; a list is for {able}")
    if len(memories) != caches:
        raise InputError(f"memory: {len(memories)} sizes are listed for {caches:,} caches; give one for each{comma}")


def check_demands(demands: Sequence[int], files: int, users: int) -> None:
    if len(demands) != users:
        raise InputError(f"demands: {len(demands)} are listed for {users} users; give one for each user")
    for user, file in enumerate(demands, 1):
        if file not in range(1, files + 1):
            raise InputError(f"demands: user {user} asks for file {shown(file)}; files run from 1 to {files}")
