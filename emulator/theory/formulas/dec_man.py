"""Maddah-Ali and Niesen's decentralized scheme: (1-q)/q · (1 - (1-q)^K). With leaders only, e replaces K.

>>> DecMan().rate(users=5, share=Fraction(1, 3), distinct=3)
Fraction(422, 243)
"""

from fractions import Fraction

from emulator.theory.formula import RandomFormula


class DecMan(RandomFormula):
    def coded_rate(self, users: int, share: Fraction, distinct: int) -> Fraction:
        return (1 - share) / share * (1 - (1 - share) ** users)


class DecYma(RandomFormula):
    def coded_rate(self, users: int, share: Fraction, distinct: int) -> Fraction:
        return DecMan().coded_rate(distinct, share, distinct)
