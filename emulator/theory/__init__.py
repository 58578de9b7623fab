"""Rates and lower bounds of coded caching, as exact fractions.

>>> rate("gbc", files=3, users=10, memory="3/10")
Fraction(12, 5)
"""

from emulator.formulas.schemes.gbc import t_star
from emulator.theory.queries import airtime, bounds, lower_bound, mirror_rate, optimality, pieces, rate, rates

__all__ = ["airtime", "bounds", "lower_bound", "mirror_rate", "optimality", "pieces", "rate", "rates", "t_star"]
