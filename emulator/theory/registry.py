"""The one list of built-in schemes."""

from collections.abc import Callable
from typing import NamedTuple

from emulator.theory.formula import CornerFormula, Formula, RandomFormula
from emulator.theory.formulas import (
    ag,
    arrays,
    best,
    dec_man,
    dec_wtp,
    gbc,
    gbd,
    gomez,
    man,
    online,
    popularity,
    uncoded,
    wtp,
    yma,
)


class Listed(NamedTuple):
    """`design` is what, in `emulator.plan.designs`, fits the scheme to a system, and `construction` is what
    that builds, in `emulator.schemes`. Both are given by name, since formulas load and work without them.
    """

    formula: Formula
    design: str
    construction: str = ""
    # This says whether `ccemu compare` runs it unasked.
    compared: bool = False


_CORNERS, _RANDOM = "corners:Corners", "random:Random"

SCHEMES = {
    "uncoded": Listed(uncoded.Uncoded(), "plain:uncoded", "uncoded:end", compared=True),
    "man": Listed(man.Man(), _CORNERS, "man:Man"),
    "wtp": Listed(wtp.Wtp(), _CORNERS, "wtp:Wtp"),
    "yma": Listed(yma.Yma(), _CORNERS, "yma:Yma"),
    "cfl": Listed(gomez.Cfl(), _CORNERS, "gomez:Gomez"),
    "ag": Listed(ag.Ag(), _CORNERS, "ag:Ag"),
    "gomez": Listed(gomez.Gomez(), _CORNERS, "gomez:Gomez"),
    "gbc": Listed(gbc.Gbc(), _CORNERS, "gbc:Gbc"),
    "arrays": Listed(arrays.Arrays(), "chosen:Chosen", "arrays:BuiltArray"),
    "best": Listed(best.Best(), "chosen:Chosen", compared=True),
    "dec-man": Listed(dec_man.DecMan(), _RANDOM, "decentralized.man:dec_man"),
    "dec-wtp": Listed(dec_wtp.DecWtp(), _RANDOM, "decentralized.wtp:dec_wtp"),
    "gbd": Listed(gbd.Gbd(), _RANDOM, "decentralized.gbd:gbd"),
    "dec-yma": Listed(dec_man.DecYma(), _RANDOM, "decentralized.man:dec_yma"),
    "adaptive": Listed(gbd.Adaptive(), _RANDOM, "decentralized.adaptive:adaptive", compared=True),
    "popular": Listed(popularity.Popular(), "plain:Popular", compared=True),
    "weighted": Listed(popularity.Weighted(), "weighted:Weighted", "decentralized.adaptive:adaptive", compared=True),
    "online": Listed(online.Online(), "online:OnlineDesign", compared=True),
}


def names(test: Callable[[Formula], bool] = lambda _: True) -> tuple[str, ...]:
    return tuple(name for name, listed in SCHEMES.items() if test(listed.formula))


RUNNABLE = names()
CENTRALIZED = names(lambda formula: isinstance(formula, CornerFormula))
DECENTRALIZED = names(lambda formula: isinstance(formula, RandomFormula))
NEEDS_MANY_USERS = names(lambda formula: formula.needs_many_users)


def formula_of(scheme: object) -> Formula:
    """A user's own scheme and `a+b` can do what any scheme can, and no more."""
    return SCHEMES[scheme].formula if isinstance(scheme, str) and scheme in SCHEMES else Formula()
