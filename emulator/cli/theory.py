"""`ccemu theory`. It needs neither numpy nor rich, and so answers at once."""

import json
from argparse import Namespace
from contextlib import nullcontext
from fractions import Fraction
from math import log10

from emulator import theory
from emulator.cli.progress import showing_progress
from emulator.errors import InputError
from emulator.inputs.scenario import Scenario
from emulator.report.wording import short_fraction
from emulator.theory.names import cache_size
from emulator.theory.shared_caches import loads_of

FORMAT = 1
_MOST_USERS_OR_FILES = 100_000
# Up to so many users and files, the answer comes sooner than a progress bar would load.
_QUICK = 2000
_LONGEST_EXACT = 10**1000


def show_theory(arguments: Namespace) -> int:
    given = Scenario(
        **{key: getattr(arguments, key) for key in ("files", "users", "memory", "demands", "caches", "max_pieces")}
    )
    if not given.gives("users") and not isinstance(given.caches, tuple):
        raise InputError("users: give -K, or each cache's users with --caches; see ccemu theory --help")
    files, users = given.files, given.users if given.gives("users") else sum(loads_of(given.caches or 0, 0))
    if max(files, users) > _MOST_USERS_OR_FILES:
        raise InputError(
            f"{'files' if files > users else 'users'}: exact rates stop at {_MOST_USERS_OR_FILES:,}; give fewer"
        )
    if isinstance(given.demands, str) and given.demands != "worst":
        raise InputError("demands: a formula needs the demands themselves; give a list such as 1,1,2, or worst")
    demands = given.demands if isinstance(given.demands, tuple) else None
    places = len(loads_of(given.caches, users)) if given.caches else users
    unequal = isinstance(given.memory, tuple)
    sizes = [cache_size(each, None, files, places) for each in (given.memory if unequal else [given.memory])]
    point, memory = (files, users, sizes if unequal else sizes[0]), ",".join(map(str, sizes))
    # The bounds, and t*, are for a cache of one size for each user.
    dedicated = not unequal and (not given.caches or set(loads_of(given.caches, users)) == {1})
    with showing_progress() if max(files, users) > _QUICK else nullcontext(lambda *_: None) as progress:
        progress("working out the exact rates", 0, 0)
        rates = theory.rates(*point, demands, caches=given.caches, max_pieces=given.max_pieces)
        pieces = {name: theory.pieces(name, *point, caches=given.caches, max_pieces=given.max_pieces) for name in rates}
        bounds = theory.bounds(files, users, sizes[0]) if dedicated else {}
    t_star = theory.t_star(files, users) if dedicated else None
    if arguments.json:
        document = {
            "format": FORMAT,
            "files": files,
            "users": users,
            "memory": memory,
            "caches": given.caches,
            "max_pieces": given.max_pieces,
            "demands": demands or "worst",
            "rates": {name: float(rate) for name, rate in rates.items()},
            "bounds": {name: float(bound) for name, bound in bounds.items()},
            "exact": {"rates": _exact(rates), "bounds": _exact(bounds)},
            "pieces": {
                name: count if (count or 0) < _LONGEST_EXACT else _count(count) for name, count in pieces.items()
            },
            "t_star": t_star,
        }
        print(json.dumps(document, indent=2))
        return 0
    shared = f" at {places:,} caches" if given.caches else ""
    case = f"{len(set(demands))} distinct demands" if demands else "worst demands"
    print(
        f"N = {files:,} files, K = {users:,} users{shared}, M = {memory}, {case}"
        + (f"; t* = {t_star}" if t_star else "")
    )
    print(f"\n{'Scheme':<12}{'rate':>12}{'exactly':>20}{'pieces per file':>18}")
    for name, rate in rates.items():
        count = "a curve only" if name == "prior" else _count(pieces[name])
        print(f"{name:<12}{float(rate):>12.4f}{short_fraction(rate):>20}{count:>18}")
    if given.max_pieces:
        print(f"\nSchemes that need more than {given.max_pieces:,} pieces are left out.")
    if not dedicated:
        print("\nOnly schemes with a formula for these caches and demands are listed. For shared caches, coded schemes")
        print("have one when no two caches want the same file. The lower bounds do not apply.")
        return 0
    print("\nLower bounds on the worst case")
    for name, bound in bounds.items():
        print(f"{name:<12}{float(bound):>12.4f}{short_fraction(bound):>20}")
    return 0


def _exact(values: dict[str, Fraction]) -> dict[str, str | None]:
    return {name: str(value) if value.denominator < _LONGEST_EXACT else None for name, value in values.items()}


def _count(pieces: int | None) -> str:
    if pieces is None:
        return "any"
    return f"{pieces:,}" if pieces < 10**12 else f"{10 ** (log10(pieces) % 1):.1f}e{int(log10(pieces))}"
