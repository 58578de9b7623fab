"""The scheme whose caches follow the demand. What it sends depends on the requests so far, so it has no formula."""

from emulator.formulas.formula import Formula


class OnlineFormula(Formula):
    learns = True
    takes_unequal_caches = True
    is_random = True
    policies = ("deadline", "batch")
