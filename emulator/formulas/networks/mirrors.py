"""K1 mirrors hear the server, and each serves K2 users. After Karamchandani, Niesen, Maddah-Ali and Diggavi.

Decode and forward takes K2 (K1 - t1) / (t1 + 1) on the first hop, and (K2 - t2) / (t2 + 1) on the second. Mirrors with
no cache forward: the first hop is the single link, and a mirror passes on the packets that serve its users.

>>> [share] = CachingMirrors(users=6, size=3, mirror_memory=Fraction(2)).split("man", 6, Fraction(3), Budget())
>>> share.corner.distinct_rate, share.corner.mirror_rate(range(6), own=range(2))
(Fraction(2, 1), Fraction(1, 2))
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from emulator.errors import InputError
from emulator.formulas import sharing
from emulator.formulas.corner import Corner, Cost
from emulator.formulas.envelope import Share, shared_rate, used_by_some
from emulator.formulas.formula import Chooser
from emulator.formulas.networks.base import Budget, Network, NetworkWithConstructions, cheapest
from emulator.formulas.networks.corners import GivenArray, NetworkCorner, Spread, spread
from emulator.formulas.registry import formula_of
from emulator.formulas.schemes.arrays import ArrayCorner
from emulator.formulas.schemes.uncoded import EndCorner

# Headers are not estimated for two hops together. Pieces of this many bytes keep them to a few percent.
_LEAST_WIDTH = 64


@dataclass(frozen=True)
class Mirrors(Network):
    kind = "mirrors"

    def __post_init__(self) -> None:
        if self.users % self.size:
            raise InputError(
                f"network: {self.name} gives each mirror equally many users, but {self.size:,} does not divide "
                f"K = {self.users:,}; give users = {-(-self.users // self.size) * self.size:,}, say"
            )

    @property
    def behind_mirrors(self) -> list[range]:
        each = self.users // self.size
        return [range(first, first + each) for first in range(0, self.users, each)]


@dataclass(frozen=True, kw_only=True)
class _TwoHopCorner(NetworkCorner):
    """`upper` runs among the mirrors, once for each position behind them, or else once for each file."""

    upper: Corner
    lower: Corner

    def rate_for(self, demands: Sequence[int]) -> Fraction:
        positions = self.lower.users
        by_position = sum(self.upper.rate(len(set(demands[first::positions]))) for first in range(positions))
        return min(Fraction(by_position), len(set(demands)) * self.upper.rate(1))

    def mirror_rate(self, demands: Sequence[int], own: range) -> Fraction:
        return self.lower.rate(len({demands[user] for user in own}))


@dataclass(frozen=True, kw_only=True)
class _ForwardedCorner(NetworkCorner):
    single: Corner

    def rate_for(self, demands: Sequence[int]) -> Fraction:
        return self.single.rate(len(set(demands)))

    def mirror_rate(self, demands: Sequence[int], own: range) -> Fraction | None:
        if self.pieces == 1:
            return self.single.rate(len({demands[user] for user in own}))
        return used_by_some([Share(self.single, Fraction(1))], len(own)) if len(set(demands)) == self.users else None

    @property
    def cost(self) -> Cost:
        return self.single.cost


@dataclass(frozen=True)
class CachingMirrors(Mirrors, NetworkWithConstructions):
    @property
    def columns(self) -> int:
        """An array of the user's own is what each mirror runs for its users."""
        return self.users // self.size

    def coded(self, files: int, memory: Fraction) -> list[Corner]:
        return [
            self._two_hops(EndCorner(files, self.size), each)
            for each in sharing.corners("man", files, self.columns, memory)
        ]

    def plain(self, files: int, memory: Fraction) -> list[Spread]:
        """To the first hop, a user and its mirror are one cache."""
        return [spread(files, self.users, 1, whole, self.users * (1 - whole), _the_one_cache) for whole in (0, 1)]

    def within_reach(self, files: int, memory: Fraction) -> Fraction:
        return min(Fraction(files), memory + self.mirror_memory)

    def split(self, scheme: str, files: int, memory: Fraction, budget: Budget) -> list[Share]:
        if scheme == "man":
            return self._below_man(files, sharing.split("man", files, self.columns, memory))
        layouts = [self._forwarding_the_rest(scheme, files, memory, budget)]
        if scheme != "uncoded":
            layouts.append(self._both_chosen(files, memory, budget))
        fitting = [each for each in layouts if sum(corner.pieces for corner, _ in each) <= budget.most]
        runnable = [each for each in fitting if all(budget.allows(corner) for corner, _ in each)]
        candidates = layouts if budget.is_unlimited else runnable or layouts[:1]
        return min(candidates, key=lambda shares: shared_rate(shares, min(files, self.users)))

    def split_given(self, files: int, array: GivenArray) -> list[Share]:
        return self._below_man(files, [Share(array, Fraction(1))])

    def _below_man(self, files: int, lower: Sequence[Share]) -> list[Share]:
        return self._paired(sharing.split("man", files, self.size, self.mirror_memory), lower)

    def _both_chosen(self, files: int, memory: Fraction, budget: Budget) -> list[Share]:
        """The first hop comes first, and leaves the second at least two pieces."""
        most = None if budget.is_unlimited else min(budget.most, max(1, (budget.size or 2**62) // _LEAST_WIDTH))
        upper = _chosen("arrays", files, self.size, self.mirror_memory, Budget(most and max(1, most // 2)))
        left = most and most // sum(corner.pieces for corner, _ in upper)
        return self._paired(upper, _chosen("arrays", files, self.columns, memory, Budget(left)))

    def _forwarding_the_rest(self, scheme: str, files: int, memory: Fraction, budget: Budget) -> list[Share]:
        """All mirrors hold the same part of every file. The users' caches go to the rest, as on the single link."""
        part = min(self.mirror_memory, files - memory) / files
        mirrored = (
            [Share(self._two_hops(EndCorner(files, self.size, 1), EndCorner(files, self.columns)), part)]
            if part
            else []
        )
        if part == 1:
            return mirrored
        if part and not budget.is_unlimited:
            pieces, size = budget.pieces and max(1, budget.pieces - 1), budget.size and int(budget.size * (1 - part))
            budget = budget._replace(pieces=pieces, size=size if size != 0 else 1)
        rest = _chosen(scheme, files, self.users, memory / (1 - part), budget)
        forwarded = [Share(self._forwarded(corner), share * (1 - part)) for corner, share in rest]
        # The first layer takes the bytes that rounding leaves over, so it is one with room to spare.
        return mirrored + forwarded if part < self.mirror_memory / files else forwarded + mirrored

    def _paired(self, upper: Sequence[Share], lower: Sequence[Share]) -> list[Share]:
        """Each hop's rate depends on its own corner alone, so a file needs three layers at most, and not four."""
        edges = sorted({Fraction(0), upper[0].fraction, lower[0].fraction, Fraction(1)})

        def at(shares: Sequence[Share], end: Fraction) -> Corner:
            return shares[end > shares[0].fraction].corner

        return [Share(self._two_hops(at(upper, end), at(lower, end)), end - start) for start, end in pairwise(edges)]

    def _two_hops(self, upper: Corner, lower: Corner) -> NetworkCorner:
        return _TwoHopCorner(
            upper.files,
            self.users,
            ("two_hops", upper, lower),
            name=f"{upper.name} at the mirrors, {lower.name} at the users",
            memory=lower.memory * upper.files / lower.files,
            pieces=upper.pieces * lower.pieces,
            distinct_rate=self.columns * upper.rate(self.size),
            upper=upper,
            lower=lower,
        )

    def _forwarded(self, single: Corner) -> NetworkCorner:
        return _ForwardedCorner(
            single.files,
            self.users,
            ("forwarded", single),
            name=f"{single.name}, forwarded",
            memory=single.memory,
            pieces=single.pieces,
            distinct_rate=single.worst_rate,
            single=single,
        )


def second_hop(
    network: Network, shares: Sequence[Share] | None, demands: Sequence[int], used_by: Callable[[int], Fraction | None]
) -> list[Fraction | None]:
    """Return each mirror's rate. Without `shares` mirrors forward, and the formula is for demands that all differ."""

    def of_layers(own: range) -> Fraction | None:
        total = Fraction(0)
        for corner, fraction in shares or ():
            if not isinstance(corner, NetworkCorner) or (rate := corner.mirror_rate(demands, own)) is None:
                return None
            total += fraction * rate
        return total

    behind = network.behind_mirrors
    if shares or not behind:
        return list(map(of_layers, behind))
    return [used_by(len(behind[0])) if len(set(demands)) == len(demands) else None] * len(behind)


def _the_one_cache(user: int) -> tuple[int]:
    return (0,)


def _chosen(scheme: str, files: int, users: int, memory: Fraction, budget: Budget) -> list[Share]:
    """Choose the corners as on a single link."""
    if not isinstance(formula := formula_of(scheme), Chooser) or budget.is_unlimited:
        return sharing.split(scheme, files, users, memory)
    from emulator.formulas.choice import candidates

    found = candidates(formula, files, users, memory, budget.most, bounded=False)
    return cheapest(scheme, [c for c in found if not isinstance(c, ArrayCorner) or c.shape_is_exact], memory, budget)
