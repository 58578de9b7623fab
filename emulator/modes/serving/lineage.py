"""What makes the random caches of one edition fit the next: a cut that stays, and a salt for each file that stays.

The files of the very first edition have their numbers as salts, as in `ccemu run` and in every release's caches. A
later file's salt comes from its identity. So any two servers that agree on the first edition agree on all.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from emulator.protocol.inventory import NO_SALT, Sampling
from emulator.protocol.library import Library

NAME = "sampling.json"


@dataclass(frozen=True)
class Lineage:
    """`salts` are by identity. They are kept for the first edition's files for good, in case one comes back."""

    pieces: int
    width: int
    salts: dict[str, int]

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

    def knows_any_of(self, library: Library) -> bool:
        return not self.salts.keys().isdisjoint(library.identities)

    def sampling_for(self, library: Library) -> Sampling:
        salts = [self.salts.get(identity, _own_salt(identity)) for identity in library.identities]
        return Sampling(self.pieces, self.width, np.array(salts, np.int64))

    def continued(self, sampling: Sampling, library: Library) -> "Lineage":
        firsts = {identity: salt for identity, salt in self.salts.items() if salt != _own_salt(identity)}
        return Lineage(sampling.pieces, sampling.width, firsts | Lineage.of(sampling, library).salts)


def _own_salt(identity: str) -> int:
    return int(identity[:12], 16)
