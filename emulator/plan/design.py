"""The scheme that a scenario names, fitted to its N, K and M. Making one takes no memory to speak of."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from math import ceil
from pkgutil import resolve_name
from typing import Any, NamedTuple

from emulator.coding.rows import Array
from emulator.errors import InputError
from emulator.inputs.array_file import read_array
from emulator.inputs.scenario import Scenario
from emulator.plan import limits
from emulator.schemes.base import Caching, Construction
from emulator.schemes.custom import Custom
from emulator.schemes.pda import Pda
from emulator.theory import envelope, sharing
from emulator.theory.corner import MOST_PIECES, Cost
from emulator.theory.formula import RandomFormula
from emulator.theory.names import cache_size
from emulator.theory.registry import DECENTRALIZED, SCHEMES, formula_of


def construction_of(scheme: str) -> Any:
    return resolve_name(f"emulator.schemes.{SCHEMES[scheme].construction}")


class Portion(NamedTuple):
    """A share of each file, and what is done with it."""

    name: str
    share: Fraction
    memory: Fraction
    pieces: int


class Design(ABC):
    files: int
    users: int
    memory: Fraction
    portions: list[Portion]
    costs: list[Cost]
    centralized = True

    @abstractmethod
    def rate(self, demands: Sequence[int] | None) -> Fraction | None:
        """The formula for these demands, from 1, or for the worst."""

    @abstractmethod
    def build(self, sizes: Array) -> Caching:
        """This loads the compiled loops, so it waits until the scenario has passed every check."""

    def piece_name(self, layer: int, piece: int) -> str:
        return str(piece + 1)

    def _distinct(self, demands: Sequence[int] | None) -> int:
        return min(self.files, self.users) if demands is None else len(set(demands))


def design_for(scenario: Scenario, notes: list[str]) -> Design:
    """The scenario's `files` and `file_size` must be settled."""
    scheme = scenario.scheme
    if isinstance(scheme, type):
        return _OwnClass(scenario)
    if scheme.startswith("pda:"):
        return _FromArray(scenario, notes)
    return _Random(scenario) if scheme in DECENTRALIZED else _Corners(scenario)


class _Corners(Design):
    def __init__(self, scenario: Scenario) -> None:
        self.files, self.users = scenario.files, scenario.users
        self.memory = cache_size(scenario.memory, scenario.scheme, self.files, self.users)
        if scenario.scheme == "best":
            self._shares = limits.best(self.files, self.users, self.memory, scenario.file_size)
        else:
            self._shares = sharing.split(scenario.scheme, self.files, self.users, self.memory)
            limits.check(scenario.scheme, self._shares, self.memory, scenario.file_size)
        self.portions = [Portion(c.name, share, c.memory, c.pieces) for c, share in self._shares]
        self.costs = [corner.cost for corner, _ in self._shares]

    def rate(self, demands: Sequence[int] | None) -> Fraction:
        return envelope.shared_rate(self._shares, self._distinct(demands))

    def build(self, sizes: Array) -> Caching:
        from emulator.schemes.centralized import Centralized

        return Centralized(
            [construction_of(c.scheme)(c.files, c.users, c.order) for c, _ in self._shares],
            self._shares[-1].fraction,
            sizes,
        )


class _Random(Design):
    centralized = False

    def __init__(self, scenario: Scenario) -> None:
        self._name, self.files, self.users = scenario.scheme, scenario.files, scenario.users
        self.memory = cache_size(scenario.memory, self._name, self.files, self.users)
        # Pieces of 1 KiB or more keep the headers small. Small files need some pieces all the same.
        size = scenario.file_size
        pieces = scenario.pieces or max(1, min(size, 256), min(size // 1024, 16384))
        self.portions = [Portion(self._name, Fraction(1), self.memory, pieces)]
        together = 1 if scenario.has_arrivals else self.users
        packets = min(self.files, together) * pieces
        self.costs = [Cost(pieces, packets, together * pieces, ceil(self.memory * pieces))]
        if passed := limits.excess(self.costs[0], self.files, together):
            raise InputError(f"pieces: {self._name} would need {passed}; lower pieces or users")

    def rate(self, demands: Sequence[int] | None) -> Fraction:
        formula = formula_of(self._name)
        assert isinstance(formula, RandomFormula)
        return formula.rate(self.users, self.memory / self.files, self._distinct(demands))

    def build(self, sizes: Array) -> Caching:
        from emulator.schemes.decentralized.scheme import Decentralized

        return Decentralized(construction_of(self._name), self.memory / self.files, sizes, self.portions[0].pieces)


class _Given(Design):
    """A construction that the user supplies."""

    def _describe(self, name: str, construction: Construction, memory: Fraction, packets: int) -> None:
        self._construction = construction
        self.files, self.users, self.memory = construction.files, construction.users, memory
        pieces = construction.pieces
        self.portions = [Portion(name, Fraction(1), memory, pieces)]
        self.costs = [Cost(pieces, packets, self.users * pieces, ceil(memory * pieces))]
        if passed := limits.excess(self.costs[0], self.files, self.users):
            raise InputError(f"scheme: {name} would need {passed}; lower files, users or its pieces")

    def piece_name(self, layer: int, piece: int) -> str:
        return self._construction.piece_name(piece)

    def build(self, sizes: Array) -> Caching:
        from emulator.schemes.centralized import Centralized

        return Centralized([self._construction], Fraction(1), sizes)


class _FromArray(_Given):
    def __init__(self, scenario: Scenario, notes: list[str]) -> None:
        path = scenario.scheme.removeprefix("pda:")
        array = Pda(scenario.files, read_array(path, notes))
        if faults := array.faults():
            raise InputError(f"scheme: {path} is no valid placement delivery array: {'; '.join(faults)}")
        if (
            array.users != scenario.users
            and scenario.gives("users")
            and not (scenario.trace and array.users > scenario.users)
        ):
            raise InputError(
                f"users: {path} has {array.users} columns, which fixes K = {array.users}, not {scenario.users}; "
                "leave users out, and list a demand for each column"
            )
        if scenario.memory is not None and cache_size(scenario.memory, "pda", array.files, array.users) != array.memory:
            raise InputError(f"memory: {path} fixes M = {array.memory} for {array.files} files; leave memory out")
        self._rate = array.rate
        self._describe("pda", array, array.memory, int(array.rate * array.pieces))

    def rate(self, demands: Sequence[int] | None) -> Fraction:
        return self._rate


class _OwnClass(_Given):
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        memory = cache_size(scenario.memory, "custom", scenario.files, scenario.users)
        self._custom = Custom(scenario.scheme, scenario.files, scenario.users, memory, MOST_PIECES)
        self._describe(self._custom.name, self._custom, memory, self._custom.pieces)

    def __reduce__(self) -> tuple[Any, ...]:
        # Only the class goes to the server's process, so its instances may hold anything.
        return _OwnClass, (self._scenario,)

    def rate(self, demands: Sequence[int] | None) -> Fraction | None:
        return None if demands is None else self._custom.rate(demands)
