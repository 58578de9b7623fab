"""The one list of built-in schemes."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any, NamedTuple

from emulator.formulas.formula import CornerFormula, Formula
from emulator.formulas.schemes import ag, arrays, best, dec_man, gbc, gbd, gomez, man, popularity, uncoded, wtp, yma


class SchemeEntry(NamedTuple):
    """`design` names what fits the scheme to a system, and `construction` what that builds.

    Both are imported only when a run asks for them, since formulas load and work without numpy.
    """

    formula: Formula
    design: str
    construction: str = ""
    # This says whether `ccemu compare` runs it unasked.
    compared: bool = False


_CORNERS, _RANDOM = "corners:Corners", "random:Random"

SCHEMES = {
    "uncoded": SchemeEntry(uncoded.UncodedFormula(), "plain:uncoded", "uncoded:end", compared=True),
    "man": SchemeEntry(man.ManFormula(), _CORNERS, "man:Man"),
    "wtp": SchemeEntry(wtp.WtpFormula(), _CORNERS, "wtp:Wtp"),
    "yma": SchemeEntry(yma.YmaFormula(), _CORNERS, "yma:Yma"),
    "cfl": SchemeEntry(gomez.CflFormula(), _CORNERS, "gomez:Gomez"),
    "ag": SchemeEntry(ag.AgFormula(), _CORNERS, "ag:Ag"),
    "gomez": SchemeEntry(gomez.GomezFormula(), _CORNERS, "gomez:Gomez"),
    "gbc": SchemeEntry(gbc.GbcFormula(), _CORNERS, "gbc:Gbc"),
    "arrays": SchemeEntry(arrays.ArraysFormula(), "chosen:Chosen", "arrays:BuiltArray"),
    "best": SchemeEntry(best.BestFormula(), "chosen:Chosen", compared=True),
    "dec-man": SchemeEntry(dec_man.DecManFormula(), _RANDOM, "decentralized.man:dec_man"),
    "dec-wtp": SchemeEntry(dec_man.DecWtpFormula(), _RANDOM, "decentralized.man:dec_wtp"),
    "gbd": SchemeEntry(gbd.GbdFormula(), _RANDOM, "decentralized.gbd:gbd"),
    "dec-yma": SchemeEntry(dec_man.DecYmaFormula(), _RANDOM, "decentralized.man:dec_yma"),
    "adaptive": SchemeEntry(gbd.AdaptiveFormula(), _RANDOM, "decentralized.adaptive:adaptive", compared=True),
    "popular": SchemeEntry(popularity.PopularFormula(), "plain:Popular", compared=True),
    "weighted": SchemeEntry(
        popularity.WeightedFormula(), "weighted:Weighted", "decentralized.adaptive:adaptive", compared=True
    ),
    "online": SchemeEntry(popularity.OnlineFormula(), "online:OnlineDesign", compared=True),
}


def names(test: Callable[[Formula], bool] = lambda _: True) -> tuple[str, ...]:
    return tuple(name for name, listed in SCHEMES.items() if test(listed.formula))


RUNNABLE = names()
CENTRALIZED = names(lambda formula: isinstance(formula, CornerFormula))


def design_of(scheme: str) -> Any:
    """Import the scheme's design. `a+b` is designed as any scheme with corners is."""
    return resolve_name(f"emulator.plan.designs.{SCHEMES[scheme].design if scheme in SCHEMES else _CORNERS}")


def construction_of(scheme: str) -> Any:
    return resolve_name(f"emulator.schemes.{SCHEMES[scheme].construction}")


def formula_of(scheme: object) -> Formula:
    """A user's own scheme and `a+b` can do what any scheme can, and no more."""
    return SCHEMES[scheme].formula if isinstance(scheme, str) and scheme in SCHEMES else Formula()
