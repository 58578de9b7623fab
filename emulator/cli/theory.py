"""`ccemu theory`. It needs neither numpy nor rich, and so answers at once."""

import json
from argparse import Namespace
from contextlib import nullcontext
from fractions import Fraction
from typing import Any, NamedTuple

from emulator import theory
from emulator.bit_rates import is_by_name
from emulator.cli.own_class import schemes_of
from emulator.cli.progress import showing_progress
from emulator.control import no_progress
from emulator.errors import InputError
from emulator.formulas.demands import UNIFORM
from emulator.formulas.names import cache_size, mirror_size
from emulator.formulas.networks.registry import implied_users, is_single_link, network_of
from emulator.formulas.optimality import Optimality, yardstick
from emulator.formulas.registry import SCHEMES
from emulator.formulas.shared_caches import loads_of
from emulator.inputs.own_array import is_array, title_of
from emulator.inputs.scenario import Scenario
from emulator.inputs.values import FROM_THE_LOG
from emulator.report.units import count_text, printable, short_fraction
from emulator.theory.point import checked_demands

FORMAT = 1
_MOST_USERS_OR_FILES = 100_000
# Up to so many users and files, the answer comes sooner than a progress bar would load.
_QUICK, _QUICK_MEAN = 2000, 100
_LONGEST_EXACT = 10**1000
_KEYS = (
    "files",
    "users",
    "memory",
    "demands",
    "caches",
    "max_pieces",
    "network",
    "mirror_memory",
    "bandwidth",
    "file_size",
)


class _Findings(NamedTuple):
    """Findings are by scheme or bound. `mirror_rates` and `airtimes` are empty without mirrors, or without speeds."""

    rates: dict[str, Fraction]
    pieces: dict[str, int | None]
    bounds: dict[str, Fraction]
    mirror_rates: dict[str, Fraction | None]
    airtimes: dict[str, float | None]
    t_star: int | None
    optimality: dict[str, Optimality]


def show_theory(arguments: Namespace) -> int:
    given = Scenario(**{key: getattr(arguments, key) for key in _KEYS})
    named = [Scenario(scheme=each).scheme for each in schemes_of(arguments.schemes) or ()]
    given = _settled(_fixed_by_array(given, named) if any(map(is_array, named)) else given)
    is_slow = arguments.out or max(given.files, given.users) > (_QUICK_MEAN if given.demands == UNIFORM else _QUICK)
    with showing_progress() if is_slow else nullcontext(no_progress) as progress:
        progress("working out the exact rates", 0, 0)
        found = _work_out(given, named)
        if arguments.out:
            from emulator.cli.curves import write_curves

            write_curves(given, named, arguments.out, progress)
    (_print_json if arguments.json else _print_table)(given, found)
    if arguments.json:
        return 0
    if given.demands != UNIFORM and (classes := [title_of(each) for each in named if isinstance(each, type)]):
        print("\n" + printable(f"Unchecked, and for one demand: {', '.join(classes)}. ccemu check tries all demands."))
    if arguments.out:
        print("\n" + printable(f"Wrote {arguments.out / 'tradeoff.png'}, with tradeoff.pdf and corners.csv beside it."))
    return 0


def _fixed_by_array(given: Scenario, named: list[Any]) -> Scenario:
    """Without N, there is a file for each user."""
    from emulator.studies.own_schemes import fixed_by_array

    array = next(filter(is_array, named))
    if not given.gives("files"):
        unsized = given.replace(memory=None, demands=None)
        if not (users := fixed_by_array(unsized, named).get("users") or given.gives("users") * given.users):
            # This raises an error that says what is wrong.
            theory.rate(array, network=given.network, mirror_memory=given.mirror_memory)
        given = given.replace(files=users or None)
    return given.replace(**fixed_by_array(given, named))


def _settled(given: Scenario) -> Scenario:
    """Return the scenario with K settled, and with the cache sizes in files."""
    if not given.gives("files"):
        raise InputError("files: give -N, or an array in --schemes; see ccemu theory --help")
    if is_by_name(given.bandwidth):
        raise InputError("bandwidth: speeds by name are for the clients of a log; give a plain list")
    if not given.gives("users"):
        listed = len(given.bandwidth) if isinstance(given.bandwidth, tuple) else None
        loads = sum(given.caches) if isinstance(given.caches, tuple) else None
        if not (users := implied_users(given.network, given.caches) or loads or listed):
            raise InputError("users: give -K, or each cache's users with --caches; see ccemu theory --help")
        given = given.replace(users=users)
    files, users = given.files, given.users
    if max(files, users) > _MOST_USERS_OR_FILES:
        raise InputError(
            f"{'files' if files > users else 'users'}: exact rates stop at {_MOST_USERS_OR_FILES:,}; give fewer"
        )
    if isinstance(given.demands, str):
        checked_demands(given.demands, files, users)
    mirror_memory = mirror_size(given.mirror_memory, files)
    network = network_of(given.network, users, given.caches, mirror_memory)
    if isinstance(given.bandwidth, tuple):
        if len(given.bandwidth) != users:
            raise InputError(
                f"bandwidth: {len(given.bandwidth):,} speeds are listed for {users:,} users; give one each"
            )
        if given.caches or not network.is_single or given.file_size == FROM_THE_LOG:
            raise InputError("bandwidth: airtimes are for the single link, a cache for each user and files of one size")
    places = len(loads_of(given.caches, users)) if given.caches and network.is_single else network.caches
    if isinstance(given.memory, tuple):
        sizes = [cache_size(each, None, files, places) for each in given.memory]
        return given.replace(memory=sizes, mirror_memory=mirror_memory)
    return given.replace(memory=cache_size(given.memory, None, files, places), mirror_memory=mirror_memory)


def _work_out(given: Scenario, named: list[Any]) -> _Findings:
    point, demands = (given.files, given.users, given.memory), _demands(given)
    where: dict[str, Any] = {
        "network": given.network,
        "mirror_memory": given.mirror_memory,
        "max_pieces": given.max_pieces,
    }
    schemes = {title_of(each): each for each in named}
    asked = UNIFORM if given.demands == UNIFORM else demands
    rates = {name: theory.rate(each, *point, asked, caches=given.caches, **where) for name, each in schemes.items()}
    if not any(each in SCHEMES for each in named):  # A researcher's own schemes stand beside all that are built in.
        rates |= theory.rates(*point, asked, caches=given.caches, **where)
    schemes = {name: schemes.get(name, name) for name in rates}
    pieces = {name: theory.pieces(each, *point, caches=given.caches, **where) for name, each in schemes.items()}
    behind = rates if str(given.network).startswith("mirrors") and asked != UNIFORM else ()
    mirror_rates = {name: theory.mirror_rate(schemes[name], *point, demands, **where) for name in behind}
    airtimes = {name: _airtime(schemes[name], given) for name in rates if isinstance(given.bandwidth, tuple)}
    if not _has_bounds(given):
        return _Findings(rates, pieces, {}, mirror_rates, airtimes, None, {})
    law = UNIFORM if asked == UNIFORM else None
    # The bounds say nothing of demands that repeat more than they must.
    is_bounded = not demands or len(set(demands)) == min(given.files, given.users)
    labels = {
        name: label for name in rates if is_bounded and (label := _optimality(schemes[name], rates[name], given, law))
    }
    return _Findings(
        rates, pieces, theory.bounds(*point, law), mirror_rates, airtimes, theory.t_star(*point[:2]), labels
    )


def _optimality(scheme: Any, rate: Fraction, given: Scenario, law: str | None) -> Optimality | None:
    """A valid array decodes on every demand, and holds plain pieces. Of a class, only a check can say as much."""
    if is_array(scheme):
        return yardstick(given.files, given.users, given.memory, law == UNIFORM).optimality(rate, False)
    if isinstance(scheme, type):
        return None
    return theory.optimality(scheme, given.files, given.users, given.memory, law, max_pieces=given.max_pieces)


def _demands(given: Scenario) -> tuple[int, ...] | None:
    return given.demands if isinstance(given.demands, tuple) else None


def _is_dedicated(given: Scenario) -> bool:
    shared = given.caches and is_single_link(given.network) and set(loads_of(given.caches, given.users)) != {1}
    return not (shared or isinstance(given.memory, tuple))


def _has_bounds(given: Scenario) -> bool:
    """The bounds and t* are for one link that all hear alike, and a cache of one size for each user."""
    is_alike = not isinstance(given.bandwidth, tuple) or len(set(given.bandwidth)) == 1
    return _is_dedicated(given) and is_single_link(given.network) and is_alike


def _airtime(scheme: Any, given: Scenario) -> float | None:
    assert isinstance(given.bandwidth, tuple)
    if given.demands == UNIFORM or ((demands := _demands(given)) and len(set(demands)) < len(demands)):
        return None
    found = theory.airtime(scheme, given.files, given.bandwidth, given.memory, max_pieces=given.max_pieces)
    return None if found is None else float(8 * given.file_size * found)


def _memory_text(given: Scenario) -> str:
    return ",".join(map(str, given.memory)) if isinstance(given.memory, tuple) else str(given.memory)


def _print_json(given: Scenario, found: _Findings) -> None:
    document = {
        "format": FORMAT,
        "files": given.files,
        "users": given.users,
        "memory": _memory_text(given),
        "caches": given.caches,
        "max_pieces": given.max_pieces,
        "demands": given.demands or "worst",
        "rates": {name: float(rate) for name, rate in found.rates.items()},
        "bounds": {name: float(bound) for name, bound in found.bounds.items()},
        "exact": {"rates": _exact(found.rates), "bounds": _exact(found.bounds)},
        "pieces": {n: count if (count or 0) < _LONGEST_EXACT else _count(count) for n, count in found.pieces.items()},
        "t_star": found.t_star,
        "network": given.network,
        "mirror_memory": None if given.mirror_memory is None else str(given.mirror_memory),
        "mirror_rates": {name: None if rate is None else float(rate) for name, rate in found.mirror_rates.items()},
        "airtimes": found.airtimes,
        "lower_bound": float(max(found.bounds.values())) if found.bounds else None,
        "optimality": found.optimality,
    }
    print(json.dumps(document, indent=2))


def _print_table(given: Scenario, found: _Findings) -> None:
    on_average = given.demands == UNIFORM
    law = "mean over uniform demands" if on_average else "worst demands"
    demands, caches = _demands(given), len(given.caches) if isinstance(given.caches, tuple) else given.caches
    print(
        f"N = {given.files:,} files, K = {given.users:,} users{f' at {caches:,} caches' if caches else ''}"
        + (f" on {given.network}" if given.network else "")
        + f", M = {_memory_text(given)}"
        + ("" if given.mirror_memory is None else f" and {given.mirror_memory} at a mirror")
        + (f", {len(set(demands))} distinct demands" if demands else f", {law}")
        + (f"; t* = {found.t_star}" if found.t_star else "")
    )
    title, more = ("a mirror's rate", found.mirror_rates) if found.mirror_rates else ("airtime (s)", found.airtimes)
    width = max(12, *(len(printable(name)) + 1 for name in found.rates))
    print(f"\n{'Scheme':<{width}}{'rate':>12}{'exactly':>20}{'pieces per file':>18}" + f"{title:>17}" * bool(more))
    for name, rate in found.rates.items():
        count = "a curve only" if name == "prior" else _count(found.pieces[name])
        last = "" if (figure := more.get(name)) is None else f"{float(figure):>17.4f}"
        last += f"  {found.optimality[name]}" if name in found.optimality else ""
        print(f"{printable(name):<{width}}{float(rate):>12.4f}{short_fraction(rate):>20}{count:>18}{last}")
    if given.max_pieces:
        print(f"\nSchemes that need more than {given.max_pieces:,} pieces are left out.")
    if None in more.values():
        print("\nThe last column is empty where no formula is known. Most need every user to want another file.")
    if not _is_dedicated(given):
        print("\nOnly schemes with a formula for these caches and demands are listed. For shared caches, coded schemes")
        print("have one when no two caches want the same file. The lower bounds do not apply.")
    elif not found.bounds:
        print("\nThe rate is the first hop's. The lower bounds are for one link that all hear alike, and are left out.")
    else:
        print(f"\nLower bounds on the {'mean' if on_average else 'worst case'}")
        for name, bound in found.bounds.items():
            print(f"{name:<{width}}{float(bound):>12.4f}{short_fraction(bound):>20}")


def _exact(values: dict[str, Fraction]) -> dict[str, str | None]:
    return {name: str(value) if value.denominator < _LONGEST_EXACT else None for name, value in values.items()}


def _count(pieces: int | None) -> str:
    return "any" if pieces is None else count_text(pieces)
