"""The two schemes that place by popularity. What they send depends on it, so they have no formula in N, K and M."""

from emulator.formulas.formula import Formula


class WeightedFormula(Formula):
    needs_popularity = True
    takes_unequal_caches = True
    is_random = True
    policies = ("deadline", "batch")


class PopularFormula(WeightedFormula):
    codes = False
    is_random = False
