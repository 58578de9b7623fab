"""The public functions of `emulator.theory`."""

from collections.abc import Sequence
from fractions import Fraction

from emulator.errors import InputError, shown
from emulator.theory import converse, sharing
from emulator.theory.envelope import shared_rate
from emulator.theory.formula import RandomFormula
from emulator.theory.formulas.gbc import t_star
from emulator.theory.names import Memory, cache_size, scheme_name
from emulator.theory.registry import DECENTRALIZED, NEEDS_MANY_USERS, RUNNABLE, formula_of

__all__ = ["bounds", "lower_bound", "pieces", "rate", "rates", "t_star"]

_CURVES = (*RUNNABLE, "prior")


def rate(
    scheme: str, files: int, users: int, memory: Memory | None = None, demands: Sequence[int] | None = None
) -> Fraction:
    """Files' worth of broadcast that a scheme needs: for `demands`, or else in the worst case."""
    name, size = _point(scheme, files, users, memory)
    distinct = _distinct(demands, files, users)
    if isinstance(formula := formula_of(name), RandomFormula):
        return formula.rate(users, size / files, distinct)
    if name != "prior":
        return shared_rate(sharing.split(name, files, users, size), distinct)
    if distinct != min(files, users):
        raise InputError("demands: prior is a worst-case curve; leave demands out")
    return sharing.prior(files, users, size)


def rates(
    files: int, users: int, memory: Memory | None = None, demands: Sequence[int] | None = None
) -> dict[str, Fraction]:
    """The rate of every scheme that applies, all at one memory."""
    _, size = _point("gbc", files, users, memory)
    left_out = set(NEEDS_MANY_USERS) if files > users else set()
    if _distinct(demands, files, users) != min(files, users):
        left_out.add("prior")
    return {name: rate(name, files, users, size, demands) for name in _CURVES if name not in left_out}


def pieces(scheme: str, files: int, users: int, memory: Memory | None = None) -> int | None:
    """Pieces per file, over both corners if memory is shared. None where the scheme does not fix it."""
    name, size = _point(scheme, files, users, memory)
    if name in (*DECENTRALIZED, "prior"):
        return None
    return sum(share.corner.pieces for share in sharing.split(name, files, users, size))


def bounds(files: int, users: int, memory: Memory | None = None) -> dict[str, Fraction]:
    """The cut-set, STC and YMA lower bounds on any scheme's worst case."""
    _, size = _point("gbc", files, users, memory)
    return {
        "cut-set": converse.cut_set(files, users, size),
        "stc": converse.stc(files, users, size),
        "yma": converse.yma(files, users, size),
    }


def lower_bound(files: int, users: int, memory: Memory | None = None) -> Fraction:
    """The largest of `bounds`."""
    return max(bounds(files, users, memory).values())


def _point(scheme: str, files: int, users: int, memory: Memory | None) -> tuple[str, Fraction]:
    for key, count in (("files", files), ("users", users)):
        if not isinstance(count, int) or count < 1:
            raise InputError(f"{key}: {shown(count)} is no count; give a whole number, 1 or more")
    name = scheme_name(scheme, _CURVES)
    return name, cache_size(memory, name, files, users)


def _distinct(demands: Sequence[int] | None, files: int, users: int) -> int:
    if demands is None:
        return min(files, users)
    check_demands(demands, files, users)
    return len(set(demands))


def check_demands(demands: Sequence[int], files: int, users: int) -> None:
    if len(demands) != users:
        raise InputError(f"demands: {len(demands)} are listed for {users} users; give one for each user")
    for user, file in enumerate(demands, 1):
        if file not in range(1, files + 1):
            raise InputError(f"demands: user {user} asks for file {shown(file)}; files run from 1 to {files}")
