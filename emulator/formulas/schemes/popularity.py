"""The schemes that place by popularity, given or learned. What they send depends on it, so they have no formula."""

from emulator.formulas.formula import Formula


class WeightedFormula(Formula):
    needs_popularity = True
    serves_viewers = True
    takes_unequal_caches = True
    is_random = True
    policies = ("deadline", "batch")


class PopularFormula(WeightedFormula):
    codes = False
    is_random = False


class OnlineFormula(Formula):
    learns = True
    serves_viewers = True
    takes_unequal_caches = True
    is_random = True
    policies = ("deadline", "batch")
