"""A question about a built-in scheme, checked, and the formula that answers it."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from emulator.errors import InputError, shown
from emulator.formulas import shared_caches, sharing
from emulator.formulas.demands import UNIFORM, Demands, distinct_chances, grouping_chance, groupings, in_turn
from emulator.formulas.envelope import Share, rate_for, shared_rate, used_by_some
from emulator.formulas.formula import RandomFormula
from emulator.formulas.names import Memory, cache_size, check_demands, check_unequal, mirror_size, scheme_name
from emulator.formulas.networks.base import NETWORK_SCHEMES, Budget, Network, NetworkWithConstructions
from emulator.formulas.networks.registry import check_scheme, network_of
from emulator.formulas.registry import formula_of, names

if TYPE_CHECKING:
    from emulator.inputs.scenario import Scenario

Caches = int | Sequence[int] | None
Memories = Memory | Sequence[Memory] | None
# Demands are listed, "uniform" for the mean, or None for the worst.
Asked = Sequence[int] | str | None

MOST_USERS_ON_AVERAGE, _MOST_GROUPINGS = 1000, 25_000
_CURVES = (*names(lambda formula: not (formula.needs_popularity or formula.learns)), "prior")


class Question(NamedTuple):
    """A `Question` has the arguments of the public functions, as the caller gave them."""

    scheme: Any
    files: int | None
    users: int | None
    memory: Memories
    demands: Asked = None
    caches: Caches = None
    max_pieces: int | None = None
    network: str | None = None
    mirror_memory: Memory | None = None


class NoFormulaError(InputError):
    """The point is fine, but this scheme has no rate there."""


class SystemPoint(NamedTuple):
    """`places` is the number of caches. `loads` is None for a cache each, and `unequal` for caches of one size."""

    files: int
    users: int
    places: int
    memory: Fraction
    loads: tuple[int, ...] | None
    unequal: tuple[Fraction, ...] | None
    max_pieces: int | None
    network: Network

    @property
    def schemes(self) -> list[str]:
        """These are the built-in curves that may apply here."""
        listed = NETWORK_SCHEMES if isinstance(self.network, NetworkWithConstructions) else _CURVES
        return [name for name in listed if self.files <= self.places or not formula_of(name).needs_many_users]

    @property
    def has_bounds(self) -> bool:
        """The bounds are for one link, and a cache of one size for each user."""
        return self.network.is_single and not (self.loads or self.unequal)


def check_counts(**counts: object) -> None:
    for key, count in counts.items():
        if not isinstance(count, int) or count < 1:
            raise InputError(f"{key}: {shown(count)} is no count; give a whole number, 1 or more")


def checked_demands(demands: Asked, files: int, users: int) -> Demands | str | None:
    if demands is not None and not isinstance(demands, str):
        check_demands(demands, files, users)
        return tuple(demands)
    if demands not in (None, "worst", UNIFORM):
        raise InputError("demands: a formula takes worst, uniform, or a list such as 1,1,2")
    if demands == UNIFORM and users > MOST_USERS_ON_AVERAGE:
        raise InputError(f"users: exact means stop at {MOST_USERS_ON_AVERAGE:,}; give fewer, or run the scheme")
    return UNIFORM if demands == UNIFORM else None


def _curve(scheme: str) -> str:
    name = scheme_name(scheme, (*names(), "prior"))
    if (formula := formula_of(name)).needs_popularity or formula.learns:
        basis = "the requests so far" if formula.learns else "the popularity"
        raise InputError(f"scheme: {name} has no formula, since it depends on {basis}; run it instead")
    return name


def point_of(question: Question) -> tuple[str, SystemPoint]:
    """Check the question, and return the built-in scheme's name and the system that it is about."""
    scheme, files, users, memory, _, caches, max_pieces, network_name, mirror_memory = question
    name = _curve(scheme)
    check_counts(files=files, users=users, max_pieces=1 if max_pieces is None else max_pieces)
    assert files is not None and users is not None
    loads, network = None, network_of(network_name, users, caches, mirror_size(mirror_memory, files))
    check_scheme(name, network)
    if caches is not None and network.is_single:
        for count in caches if isinstance(caches, Sequence) else [caches]:
            check_counts(caches=count)
        loads = shared_caches.loads_of(caches, users)
        if sum(loads) != users:
            raise InputError(f"caches: the listed loads make {sum(loads):,} users, not {users:,}; make them agree")
    places = len(loads) if loads else network.caches
    loads = None if loads and set(loads) == {1} else loads
    if isinstance(memory, str) or not isinstance(memory, Sequence):
        size = cache_size(memory, name, files, places)
        return name, SystemPoint(files, users, places, size, loads, None, max_pieces, network)
    network.check_unequal()
    check_unequal(name, memory, places)
    shares = tuple(cache_size(each, name, files, places) / files for each in memory)
    return name, SystemPoint(files, users, places, max(shares) * files, loads, shares, max_pieces, network)


def system_in(scenario: "Scenario", memory: Memories) -> SystemPoint:
    """Return a scenario's users, files and network, with caches of this size."""
    where = {key: getattr(scenario, key) for key in ("caches", "max_pieces", "network", "mirror_memory")}
    return point_of(Question("uncoded", scenario.files, scenario.users, memory, **where))[1]


@lru_cache(maxsize=32)
def shares_at(name: str, point: SystemPoint) -> list[Share]:
    if isinstance(point.network, NetworkWithConstructions):
        shares = point.network.split(name, point.files, point.memory, Budget(point.max_pieces))
    else:
        shares = sharing.split(name, point.files, point.places, point.memory, point.max_pieces)
    if point.max_pieces and sum(share.corner.pieces for share in shares) > point.max_pieces:
        raise NoFormulaError(f"max_pieces: {name} needs more pieces at M = {point.memory}; use arrays or best")
    return shares


def has_corners(name: str, point: SystemPoint) -> bool:
    return not (name == "prior" or point.unequal or isinstance(formula_of(name), RandomFormula))


def has_coded_caches(name: str, point: SystemPoint) -> bool:
    """Say whether a cache entry combines several pieces. `prior` is an envelope that takes in coded placements."""
    corners = [corner for corner, _ in shares_at(name, point)] if has_corners(name, point) else []
    return name == "prior" or any(c.has_coded_caches and c.cost.cache_terms > c.cache_entries for c in corners)


@lru_cache(maxsize=32)
def rate_at(name: str, point: SystemPoint, demands: Demands | str | None) -> Fraction:
    """`demands` are as `checked_demands` gives them."""
    if not isinstance(demands, str):
        return _rate(name, point, demands)
    return sum((chance * _rate(name, point, each) for each, chance in _kinds_of_demands(point)), Fraction(0))


def rates_at(point: SystemPoint, demands: Demands | str | None) -> dict[str, Fraction]:
    found = {}
    for name in point.schemes:
        with suppress(NoFormulaError):
            found[name] = rate_at(name, point, demands)
    return found


def best_at(point: SystemPoint, on_average: bool) -> tuple[str, Fraction] | None:
    """Return the built-in scheme with the least worst or mean rate, if the formulas can tell."""
    try:
        rates = rates_at(point, UNIFORM if on_average else None)
        if not on_average and isinstance(point.network, NetworkWithConstructions) and point.files < point.users:
            # There the formula's worst is for files that are dealt in turn, and other demands can take more.
            rates = {name: max(_rate(name, point, each) for each, _ in _kinds_of_demands(point)) for name in rates}
    except InputError:
        return None
    is_known = bool(point.unequal and rates) or "best" in rates
    return min(rates.items(), key=lambda pair: pair[1]) if is_known else None


def _kinds_of_demands(point: SystemPoint) -> list[tuple[Demands, Fraction]]:
    """List demands that stand for all, with their chances. Where users differ, it matters who shares a file."""
    if point.loads or point.unequal or isinstance(point.network, NetworkWithConstructions):
        return _every_grouping(point.files, point.users)
    return [(in_turn(e, point.users), chance) for e, chance in distinct_chances(point.files, point.users).items()]


@lru_cache(maxsize=1)
def _every_grouping(files: int, users: int) -> list[tuple[Demands, Fraction]]:
    if len(listed := list(islice(groupings(files, users), _MOST_GROUPINGS + 1))) > _MOST_GROUPINGS:
        raise InputError(
            f"users: here an exact mean goes through every way to share files, and there are over {_MOST_GROUPINGS:,}; "
            "give fewer users, or let ccemu check estimate it"
        )
    return [(each, grouping_chance(each, files)) for each in listed]


def _rate(name: str, point: SystemPoint, demands: Demands | None) -> Fraction:
    files, users, formula, share = point.files, point.users, formula_of(name), point.memory / point.files
    distinct = min(files, users) if demands is None else len(set(demands))
    if name == "prior":
        if distinct != min(files, users) or point.loads or point.unequal or point.max_pieces or point.network.size:
            raise NoFormulaError("demands: prior is a worst-case curve; leave out all but files, users and memory")
        return sharing.prior(files, users, point.memory)
    found: Fraction | None
    if point.unequal:
        shares = point.unequal if demands else sorted(point.unequal)
        found = None if point.loads else formula.unequal_rate(shares, demands or in_turn(files, users))
    elif point.loads:
        loads = shared_caches.demands_by_cache(shared_caches.dealt(point.loads), demands) if demands else point.loads
        if isinstance(formula, RandomFormula):
            found = formula.shared_rate(share, loads, distinct)
        else:
            found = shared_caches.corners_rate(shares_at(name, point), loads, distinct)
    elif isinstance(formula, RandomFormula):
        found = formula.rate(users, share, distinct)
    elif demands is None:
        found = shared_rate(shares_at(name, point), distinct)
    else:
        found = rate_for(shares_at(name, point), demands)
    if found is None:
        raise NoFormulaError(f"scheme: no formula of {name} holds for these caches and demands; run it instead")
    return found


def used_by(name: str, point: SystemPoint, count: int) -> Fraction | None:
    """Return the rate of the packets that serve any of so many users, where all want different files."""
    if name == "prior" or point.unequal:
        return None
    if isinstance(formula := formula_of(name), RandomFormula):
        return formula.shared_rate(point.memory / point.files, [1] * count, count)
    return used_by_some(shares_at(name, point), count)
