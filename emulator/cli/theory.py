"""`ccemu theory`. It needs neither numpy nor rich, and so answers at once."""

import json
from argparse import Namespace
from fractions import Fraction
from math import log10

from emulator import theory
from emulator.errors import InputError
from emulator.inputs.scenario import Scenario
from emulator.report.wording import short_fraction
from emulator.theory.names import cache_size

FORMAT = 1
_MOST_USERS_OR_FILES = 100_000
_LONGEST_EXACT = 10**1000


def show_theory(arguments: Namespace) -> int:
    given = Scenario(files=arguments.files, users=arguments.users, memory=arguments.memory, demands=arguments.demands)
    files, users = given.files, given.users
    if max(files, users) > _MOST_USERS_OR_FILES:
        raise InputError(
            f"{'files' if files > users else 'users'}: exact rates stop at {_MOST_USERS_OR_FILES:,}; give fewer"
        )
    if isinstance(given.demands, str) and given.demands != "worst":
        raise InputError("demands: a formula needs the demands themselves; give a list such as 1,1,2, or worst")
    demands = given.demands if isinstance(given.demands, tuple) else None
    memory = cache_size(given.memory, "gbc", files, users)
    rates, bounds = theory.rates(files, users, memory, demands), theory.bounds(files, users, memory)
    pieces = {name: theory.pieces(name, files, users, memory) for name in rates}
    t_star = theory.t_star(files, users)
    if arguments.json:
        document = {
            "format": FORMAT,
            "files": files,
            "users": users,
            "memory": str(memory),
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
    case = f"{len(set(demands))} distinct demands" if demands else "worst demands"
    print(f"N = {files:,} files, K = {users:,} users, M = {memory}, {case}" + (f"; t* = {t_star}" if t_star else ""))
    print(f"\n{'Scheme':<12}{'rate':>12}{'exactly':>20}{'pieces per file':>18}")
    for name, rate in rates.items():
        count = "a curve only" if name == "prior" else _count(pieces[name])
        print(f"{name:<12}{float(rate):>12.4f}{short_fraction(rate):>20}{count:>18}")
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
