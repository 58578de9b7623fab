"""How good a rate is: the bounds that it is held against, and whether it meets them."""

from fractions import Fraction
from functools import lru_cache
from typing import Literal, NamedTuple

from emulator.formulas import converse, sharing
from emulator.formulas.demands import distinct_chances
from emulator.formulas.envelope import shared_rate

Optimality = Literal["optimal", "optimal with uncoded placement"]


class Yardstick(NamedTuple):
    """`bounds` hold for any scheme. No scheme whose caches hold plain pieces is below `uncoded_placement`."""

    bounds: dict[str, Fraction]
    uncoded_placement: Fraction

    @property
    def lower_bound(self) -> Fraction:
        return max(self.bounds.values())

    def optimality(self, rate: Fraction, has_coded_caches: bool) -> Optimality | None:
        if rate == self.lower_bound:
            return "optimal"
        return "optimal with uncoded placement" if rate == self.uncoded_placement and not has_coded_caches else None


@lru_cache(maxsize=2048)
def yardstick(files: int, users: int, memory: Fraction, on_average: bool) -> Yardstick:
    """The scheme `yma` is the best with uncoded placement, in the worst case and on average (arXiv:1609.07817)."""
    shares = sharing.split("yma", files, users, memory)
    if not on_average:
        return Yardstick(converse.bounds(files, users, memory), shared_rate(shares, min(files, users)))
    chances = distinct_chances(files, users)
    uncoded = sum((chance * shared_rate(shares, e) for e, chance in chances.items()), Fraction(0))
    return Yardstick(converse.mean_bounds(files, memory, chances), uncoded)
