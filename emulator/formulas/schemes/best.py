"""The lower convex envelope of all centralized schemes, for F → ∞."""

from fractions import Fraction

from emulator.formulas.corner import Corner
from emulator.formulas.envelope import Share, envelope, on_envelope
from emulator.formulas.formula import Chooser
from emulator.formulas.schemes.ag import AgFormula
from emulator.formulas.schemes.gbc import GbcFormula
from emulator.formulas.schemes.gomez import GomezFormula
from emulator.formulas.schemes.uncoded import ends
from emulator.formulas.schemes.yma import YmaCorner, YmaFormula


class BestFormula(Chooser):
    also = (GbcFormula(), YmaFormula(), AgFormula(), GomezFormula())
    counts_headers = True

    def unlimited(self, files: int, users: int, memory: Fraction) -> list[Share]:
        """Only some corners can shape the envelope at this memory.

        `man` and `wtp` never beat `yma`. The coded placements all lie at M ≤ N/K, and `yma`'s curve is convex, so
        once two of its corners in a row are on the envelope, all later ones are.
        """
        plain = ends(files, users)
        coded = [c for scheme in (AgFormula(), GomezFormula()) if files <= users for c in scheme.corners(files, users)]
        coded = envelope([*plain, *coded])[:-1]
        first: list[Corner] = []
        while len(first) < users - 1 and (len(first) < 2 or envelope([*first, *coded])[-2:] != first[-2:]):
            first = [YmaCorner(files, users, t) for t in range(1, min(users, 2 * len(first) + 3))]
        return on_envelope([*first, *plain, *YmaFormula().corners(files, users, near=memory), *coded], memory)
