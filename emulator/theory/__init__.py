"""Rates and lower bounds of coded caching, as exact fractions.

>>> rate("gbc", files=3, users=10, memory="3/10")
Fraction(12, 5)
"""

from emulator.theory.queries import bounds, lower_bound, pieces, rate, rates, t_star

__all__ = ["bounds", "lower_bound", "pieces", "rate", "rates", "t_star"]
