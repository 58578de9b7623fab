"""The public functions of `emulator.theory`."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from emulator.errors import InputError, shown
from emulator.formulas import converse, shared_caches, sharing
from emulator.formulas.envelope import Share, rate_for, shared_rate, used_by_some
from emulator.formulas.formula import RandomFormula
from emulator.formulas.names import Memory, cache_size, check_demands, check_unequal, exact, mirror_size, scheme_name
from emulator.formulas.networks import mirrors, speeds
from emulator.formulas.networks.base import NETWORK_SCHEMES, Budget, Network, NetworkWithConstructions
from emulator.formulas.networks.registry import check_scheme, network_of
from emulator.formulas.registry import formula_of, names

if TYPE_CHECKING:
    from emulator.theory.own_scheme import OwnFigures

Caches = int | Sequence[int] | None
Memories = Memory | Sequence[Memory] | None

_CURVES = (*names(lambda formula: not (formula.needs_popularity or formula.learns)), "prior")


class _Question(NamedTuple):
    """A `_Question` has the arguments of the public functions, as the caller gave them."""

    scheme: Any
    files: int | None
    users: int | None
    memory: Memories
    demands: Sequence[int] | None = None
    caches: Caches = None
    max_pieces: int | None = None
    network: str | None = None
    mirror_memory: Memory | None = None


class _NoFormulaError(InputError):
    """The point is fine, but this scheme has no rate there."""


class _Point(NamedTuple):
    """`places` is the number of caches. `loads` is None for a cache each, and `unequal` for caches of one size."""

    files: int
    users: int
    places: int
    memory: Fraction
    loads: tuple[int, ...] | None
    unequal: list[Fraction] | None
    max_pieces: int | None
    network: Network


def rate(
    scheme: Any,
    files: int | None = None,
    users: int | None = None,
    memory: Memories = None,
    demands: Sequence[int] | None = None,
    *,
    caches: Caches = None,
    max_pieces: int | None = None,
    network: str | None = None,
    mirror_memory: Memory | None = None,
) -> Fraction:
    """Return the files' worth that a scheme needs on the first hop: for `demands`, or else in the worst case.

    `scheme` is a name, an array or a class. An array fixes `users` and `memory`, and `files` is then K unless given.
    """
    question = _Question(scheme, files, users, memory, demands, caches, max_pieces, network, mirror_memory)
    return own.rate if (own := _own(question)) else _rate(*_point(question), demands)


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
    question = _Question(scheme, files, users, memory, demands, None, max_pieces, network, mirror_memory)
    if own := _own(question):
        found = own.mirror_rates
    else:
        name, point = _point(question)
        asked = [user % point.files + 1 for user in range(point.users)] if demands is None else demands
        check_demands(asked, point.files, point.users)
        shares = _shares(name, point) if isinstance(point.network, NetworkWithConstructions) else None
        found = mirrors.second_hop(point.network, shares, asked, partial(_used_by_some, name, point))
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
    question = _Question(scheme, files, len(listed), memory, max_pieces=max_pieces)
    used_by = own.used_by_some if (own := _own(question)) else partial(_used_by_some, *_point(question))
    return speeds.airtime(listed, used_by) if files >= len(listed) else None


def rates(
    files: int,
    users: int,
    memory: Memories = None,
    demands: Sequence[int] | None = None,
    *,
    caches: Caches = None,
    max_pieces: int | None = None,
    network: str | None = None,
    mirror_memory: Memory | None = None,
) -> dict[str, Fraction]:
    """Return the rate of every scheme that applies, all at one memory."""
    _, point = _point(_Question("uncoded", files, users, memory, None, caches, max_pieces, network, mirror_memory))
    found = {}
    for name in NETWORK_SCHEMES if isinstance(point.network, NetworkWithConstructions) else _CURVES:
        if files <= point.places or not formula_of(name).needs_many_users:
            try:
                found[name] = _rate(name, point, demands)
            except _NoFormulaError:
                continue
    return found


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
    question = _Question(scheme, files, users, memory, None, caches, max_pieces, network, mirror_memory)
    if own := _own(question):
        return own.pieces
    name, point = _point(question)
    if name == "prior" or point.unequal or isinstance(formula_of(name), RandomFormula):
        return None
    return sum(share.corner.pieces for share in _shares(name, point))


def bounds(files: int, users: int, memory: Memory | None = None) -> dict[str, Fraction]:
    """Return the cut-set, STC and YMA lower bounds on the worst case, with a cache of one size for each user."""
    _check_counts(files=files, users=users)
    return converse.bounds(files, users, cache_size(memory, None, files, users))


def lower_bound(files: int, users: int, memory: Memory | None = None) -> Fraction:
    """Return the largest of `bounds`."""
    return max(bounds(files, users, memory).values())


def _own(question: _Question) -> "OwnFigures | None":
    """Return the figures of an array or a class, and None for a built-in scheme, which needs no numpy."""
    if isinstance(question.scheme, str) and "pda:" not in question.scheme.lower():
        return None
    from emulator.theory.own_scheme import figures_of

    return figures_of(**question._asdict())


def _curve(scheme: str) -> str:
    name = scheme_name(scheme, (*names(), "prior"))
    if (formula := formula_of(name)).needs_popularity or formula.learns:
        basis = "the requests so far" if formula.learns else "the popularity"
        raise InputError(f"scheme: {name} has no formula, since it depends on {basis}; run it instead")
    return name


def _check_counts(**counts: object) -> None:
    for key, count in counts.items():
        if not isinstance(count, int) or count < 1:
            raise InputError(f"{key}: {shown(count)} is no count; give a whole number, 1 or more")


def _point(question: _Question) -> tuple[str, _Point]:
    """Check the question, and return the built-in scheme's name and the system that it is about."""
    scheme, files, users, memory, _, caches, max_pieces, network_name, mirror_memory = question
    name = _curve(scheme)
    _check_counts(files=files, users=users, max_pieces=1 if max_pieces is None else max_pieces)
    assert files is not None and users is not None
    loads, network = None, network_of(network_name, users, caches, mirror_size(mirror_memory, files))
    check_scheme(name, network)
    if caches is not None and network.is_single:
        for count in caches if isinstance(caches, Sequence) else [caches]:
            _check_counts(caches=count)
        loads = shared_caches.loads_of(caches, users)
        if sum(loads) != users:
            raise InputError(f"caches: the listed loads make {sum(loads):,} users, not {users:,}; make them agree")
    places = len(loads) if loads else network.caches
    loads = None if loads and set(loads) == {1} else loads
    if isinstance(memory, str) or not isinstance(memory, Sequence):
        size = cache_size(memory, name, files, places)
        return name, _Point(files, users, places, size, loads, None, max_pieces, network)
    network.check_unequal()
    check_unequal(name, memory, places)
    shares = [cache_size(each, name, files, places) / files for each in memory]
    return name, _Point(files, users, places, max(shares) * files, loads, shares, max_pieces, network)


def _shares(name: str, point: _Point) -> list[Share]:
    if isinstance(point.network, NetworkWithConstructions):
        shares = point.network.split(name, point.files, point.memory, Budget(point.max_pieces))
    else:
        shares = sharing.split(name, point.files, point.places, point.memory, point.max_pieces)
    if point.max_pieces and sum(share.corner.pieces for share in shares) > point.max_pieces:
        raise _NoFormulaError(f"max_pieces: {name} needs more pieces at M = {point.memory}; use arrays or best")
    return shares


def _rate(name: str, point: _Point, demands: Sequence[int] | None) -> Fraction:
    files, users, formula, share = point.files, point.users, formula_of(name), point.memory / point.files
    if demands is not None:
        check_demands(demands, files, users)
    distinct = min(files, users) if demands is None else len(set(demands))
    if name == "prior":
        if distinct != min(files, users) or point.loads or point.unequal or point.max_pieces or point.network.size:
            raise _NoFormulaError("demands: prior is a worst-case curve; leave out all but files, users and memory")
        return sharing.prior(files, users, point.memory)
    found: Fraction | None
    if point.unequal:
        shares = point.unequal if demands else sorted(point.unequal)
        found = None if point.loads else formula.unequal_rate(shares, demands or [i % files for i in range(users)])
    elif point.loads:
        loads = shared_caches.demands_by_cache(shared_caches.dealt(point.loads), demands) if demands else point.loads
        if isinstance(formula, RandomFormula):
            found = formula.shared_rate(share, loads, distinct)
        else:
            found = shared_caches.corners_rate(_shares(name, point), loads, distinct)
    elif isinstance(formula, RandomFormula):
        found = formula.rate(users, share, distinct)
    elif demands is None:
        found = shared_rate(_shares(name, point), distinct)
    else:
        found = rate_for(_shares(name, point), demands)
    if found is None:
        raise _NoFormulaError(f"scheme: no formula of {name} holds for these caches and demands; run it instead")
    return found


def _used_by_some(name: str, point: _Point, count: int) -> Fraction | None:
    """Return the rate of the packets that serve any of so many users, where all want different files."""
    if name == "prior" or point.unequal:
        return None
    if isinstance(formula := formula_of(name), RandomFormula):
        return formula.shared_rate(point.memory / point.files, [1] * count, count)
    return used_by_some(_shares(name, point), count)
