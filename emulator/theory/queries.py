"""The public functions of `emulator.theory`."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

from emulator.errors import InputError, shown
from emulator.formulas.demands import UNIFORM, in_turn
from emulator.formulas.names import Memory, cache_size, check_demands, exact
from emulator.formulas.networks import mirrors, speeds
from emulator.formulas.networks.base import NetworkWithConstructions
from emulator.formulas.optimality import Optimality, Yardstick, yardstick
from emulator.theory.point import (
    Asked,
    Caches,
    Memories,
    Question,
    check_counts,
    checked_demands,
    has_coded_caches,
    has_corners,
    point_of,
    rate_at,
    rates_at,
    shares_at,
    used_by,
)

if TYPE_CHECKING:
    from emulator.theory.own_scheme import OwnFigures


def rate(
    scheme: Any,
    files: int | None = None,
    users: int | None = None,
    memory: Memories = None,
    demands: Asked = None,
    *,
    caches: Caches = None,
    max_pieces: int | None = None,
    network: str | None = None,
    mirror_memory: Memory | None = None,
) -> Fraction:
    """Return the files' worth that a scheme needs on the first hop: for `demands`, or else in the worst case.

    `scheme` is a name, an array or a class. An array fixes `users` and `memory`, and `files` is then K unless given.
    With `demands="uniform"`, it is the exact mean over all demands.
    """
    question = Question(scheme, files, users, memory, demands, caches, max_pieces, network, mirror_memory)
    if own := _own(question):
        return own.rate
    name, point = point_of(question)
    return rate_at(name, point, checked_demands(demands, point.files, point.users))


def mirror_rate(
    scheme: Any,
    files: int | None = None,
    users: int | None = None,
    memory: Memories = None,
    demands: Sequence[int] | None = None,
    *,
    network: str,
    mirror_memory: Memory | None = None,
    max_pieces: int | None = None,
) -> Fraction | None:
    """Return what the busiest mirror sends to its users, or None where no formula is known."""
    if isinstance(demands, str) and demands == UNIFORM:
        raise InputError("demands: a mirror's rate is for a list of them, or without one for the worst")
    question = Question(scheme, files, users, memory, demands, None, max_pieces, network, mirror_memory)
    if own := _own(question):
        found = own.mirror_rates
    else:
        name, point = point_of(question)
        asked = in_turn(point.files, point.users) if demands is None else demands
        check_demands(asked, point.files, point.users)
        shares = shares_at(name, point) if isinstance(point.network, NetworkWithConstructions) else None
        found = mirrors.second_hop(point.network, shares, asked, partial(used_by, name, point))
    if not found:
        raise InputError(f"network: {network} has no mirrors; give one such as mirrors:2")
    return None if None in found else max(each or Fraction(0) for each in found)


def airtime(
    scheme: Any, files: int, bandwidth: Sequence[Memory], memory: Memories = None, *, max_pieces: int | None = None
) -> Fraction | None:
    """Return the airtime of unit files without headers, each for one user at its own speed, or None if unknown."""
    listed = [found for each in bandwidth if (found := exact(each)) and found > 0]
    if not listed or len(listed) < len(bandwidth):
        raise InputError(f"bandwidth: {shown(bandwidth)} will not do; give a number above 0 for each user")
    question = Question(scheme, files, len(listed), memory, max_pieces=max_pieces)
    formula = own.used_by_some if (own := _own(question)) else partial(used_by, *point_of(question))
    return speeds.airtime(listed, formula) if files >= len(listed) else None


def rates(
    files: int,
    users: int,
    memory: Memories = None,
    demands: Asked = None,
    *,
    caches: Caches = None,
    max_pieces: int | None = None,
    network: str | None = None,
    mirror_memory: Memory | None = None,
) -> dict[str, Fraction]:
    """Return the rate of every scheme that applies, all at one memory."""
    _, point = point_of(Question("uncoded", files, users, memory, None, caches, max_pieces, network, mirror_memory))
    return rates_at(point, checked_demands(demands, files, users))


def pieces(
    scheme: Any,
    files: int | None = None,
    users: int | None = None,
    memory: Memories = None,
    *,
    caches: Caches = None,
    max_pieces: int | None = None,
    network: str | None = None,
    mirror_memory: Memory | None = None,
) -> int | None:
    """Return the pieces per file, over both corners if memory is shared, or None where the scheme does not fix them."""
    question = Question(scheme, files, users, memory, None, caches, max_pieces, network, mirror_memory)
    if own := _own(question):
        return own.pieces
    name, point = point_of(question)
    return sum(share.corner.pieces for share in shares_at(name, point)) if has_corners(name, point) else None


def bounds(files: int, users: int, memory: Memory | None = None, demands: str | None = None) -> dict[str, Fraction]:
    """Return the lower bounds on the worst case, or with `demands="uniform"` on the mean.

    They are for one link, and a cache of one size for each user.
    """
    return dict(_yardstick(files, users, memory, demands).bounds)


def lower_bound(files: int, users: int, memory: Memory | None = None, demands: str | None = None) -> Fraction:
    """Return the largest of `bounds`."""
    return _yardstick(files, users, memory, demands).lower_bound


def optimality(
    scheme: str,
    files: int,
    users: int,
    memory: Memory | None = None,
    demands: str | None = None,
    *,
    max_pieces: int | None = None,
) -> Optimality | None:
    """Say whether a built-in scheme's rate is "optimal", or "optimal with uncoded placement", as `bounds` prove it.

    None says that there is no proof. For a scheme of your own, `emulator.check` gives the same.
    """
    if not _is_built_in(scheme):
        raise InputError("scheme: one of your own is optimal only if it decodes; emulator.check says both")
    name, point = point_of(Question(scheme, files, users, memory, max_pieces=max_pieces))
    against = _yardstick(files, users, point.memory if memory is None else memory, demands)
    found = rate_at(name, point, checked_demands(demands, files, users))
    return against.optimality(found, has_coded_caches(name, point))


def _yardstick(files: int, users: int, memory: Memory | None, demands: str | None) -> Yardstick:
    check_counts(files=files, users=users)
    if isinstance(asked := checked_demands(demands, files, users), tuple):
        raise InputError("demands: no bound holds for one list of them; give worst or uniform")
    return yardstick(files, users, cache_size(memory, None, files, users), asked == UNIFORM)


def _is_built_in(scheme: Any) -> bool:
    return isinstance(scheme, str) and "pda:" not in scheme.lower()


def _own(question: Question) -> "OwnFigures | None":
    """Return the figures of an array or a class, and None for a built-in scheme, which needs no numpy."""
    if _is_built_in(question.scheme):
        return None
    from emulator.theory.own_scheme import figures_of

    return figures_of(**question._asdict())
