"""What makes the random caches of one edition fit the next: a cut that stays, and a salt for each file that stays.

The files of the very first edition have their numbers as salts, as in `ccemu run` and in every release's caches. A
later file's salt comes from its identity. So any two servers that agree on the first edition agree on all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from emulator.plan.designs.base import Inherited, SchemeDesign
from emulator.plan.designs.corners import built_from
from emulator.plan.designs.earlier import layouts_with, name_of
from emulator.plan.designs.random import Random
from emulator.server.library import Library
from emulator.server.server import fingerprint_of
from emulator.wire.inventory import NO_SALT, Proposal, Sampling

NAME = "sampling.json"


@dataclass(frozen=True)
class Lineage:
    """`salts` are by identity. They are kept for the first edition's files for good, in case one comes back.

    `corners` are those of an earlier `best`, which is known by its caches alone and is not stored.
    """

    pieces: int
    width: int
    salts: dict[str, int]
    corners: Sequence[str] = ()

    @classmethod
    def of(cls, sampling: Sampling, library: Library) -> Self:
        pairs = zip(library.identities, sampling.salts.tolist(), strict=True)
        return cls(sampling.pieces, sampling.width, {identity: salt for identity, salt in pairs if salt != NO_SALT})

    @classmethod
    def first(cls, library: Library) -> Self:
        return cls.of(Sampling(0, 0, np.arange(len(library.labels))), library)

    @classmethod
    def parse(cls, fields: dict[str, Any]) -> Self:
        numbers = np.array([fields["pieces"], fields["width"], *fields["salts"].values()], np.int64).tolist()
        return cls(max(0, numbers[0]), max(0, numbers[1]), dict(zip(fields["salts"], numbers[2:], strict=True)))

    def fields(self) -> dict[str, Any]:
        return {"pieces": self.pieces, "width": self.width, "salts": self.salts}

    def knows_any_of(self, library: Library) -> bool:
        return not self.salts.keys().isdisjoint(library.identities)

    def inherited_by(self, library: Library) -> Inherited:
        salts = [self.salts.get(identity, _own_salt(identity)) for identity in library.identities]
        return Inherited(Sampling(self.pieces, self.width, np.array(salts, np.int64)), self.corners)

    def continued(self, sampling: Sampling, library: Library) -> "Lineage":
        firsts = {identity: salt for identity, salt in self.salts.items() if salt != _own_salt(identity)}
        return Lineage(sampling.pieces, sampling.width, firsts | Lineage.of(sampling, library).salts)


def _own_salt(identity: str) -> int:
    return int(identity[:12], 16)


def proposed(proposal: Proposal, design: SchemeDesign, library: Library) -> Lineage | None:
    """Return the lineage of a stored cache, if this design could use it."""
    if isinstance(design, Random):
        return proposal.sampling and Lineage.of(proposal.sampling, library)
    if design.inputs.scheme == "best":
        for shares in layouts_with(proposal.pieces, design.files, design.caches, design.memory):
            if fingerprint_of(library, built_from(shares, library.sizes)) == proposal.fingerprint:
                return replace(Lineage.first(library), corners=[name_of(corner) for corner, _ in shares])
    return None
