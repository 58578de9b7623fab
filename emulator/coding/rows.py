"""Lists of linear combinations, held as arrays. A term is `file * pieces + piece`, counted from 0."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from emulator.kernels.arrays import Array, offsets, positions

NO_TERM = -1


@dataclass(slots=True, eq=False)
class Rows:
    """`Rows` lists XORs of pieces. Row i combines `terms[starts[i]:starts[i + 1]]`.

    With `weights`, each term is first multiplied by its own, over GF(256). A cache holds a lone piece with weight 1.
    """

    starts: Array
    terms: Array
    weights: Array | None = None

    @classmethod
    def none(cls) -> Self:
        return cls.plain(np.empty(0, np.int64))

    @classmethod
    def plain(cls, terms: Array) -> Self:
        return cls(np.arange(terms.size + 1), np.ascontiguousarray(terms, np.int64).ravel())

    @classmethod
    def table(cls, table: Array) -> Self:
        """Make a row from each row of a 2-D table, leaving out its `NO_TERM` cells."""
        used = table != NO_TERM
        if used.all():
            return cls(np.arange(len(table) + 1) * table.shape[1], np.ascontiguousarray(table, np.int64).ravel())
        return cls(offsets(used.sum(axis=1)), table[used].astype(np.int64, copy=False))

    @classmethod
    def pairs(cls, left: Array, right: Array) -> Self:
        return cls.table(np.stack([left.ravel(), right.ravel()], axis=1))

    @classmethod
    def join(cls, parts: Iterable["Rows"]) -> "Rows":
        listed = list(parts)
        if len(listed) <= 1:
            return listed[0] if listed else cls.none()
        counts = np.concatenate([part.counts for part in listed])
        is_weighted = any(part.weights is not None for part in listed)
        weights = np.concatenate([part.each_weight for part in listed]) if is_weighted else None
        return cls(offsets(counts), np.concatenate([part.terms for part in listed]), weights)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, row: int) -> Array:
        return self.terms[self.starts[row] : self.starts[row + 1]]

    @property
    def counts(self) -> Array:
        counts: Array = self.starts[1:] - self.starts[:-1]
        return counts

    @property
    def each_weight(self) -> Array:
        return np.ones(len(self.terms), np.uint8) if self.weights is None else self.weights

    @property
    def plain_terms(self) -> Array:
        """These are the pieces that have a row to themselves, as uncoded cache entries do."""
        return np.asarray(self.terms[self.starts[:-1][self.counts == 1]])

    def combinations(self) -> "Rows":
        """Return the rows that combine several pieces."""
        return self.take(np.flatnonzero(self.counts > 1))

    def take(self, rows: Array) -> "Rows":
        counts = self.starts[rows + 1] - self.starts[rows]
        return self._with_terms(offsets(counts), np.repeat(self.starts[rows], counts) + positions(counts))

    def count(self, marked: Array) -> Array:
        return np.diff(offsets(marked)[self.starts])

    def keep_terms(self, marked: Array) -> "Rows":
        return self._with_terms(offsets(marked)[self.starts], marked)

    def without_empty(self) -> "Rows":
        return Rows(offsets(self.counts[self.counts > 0]), self.terms, self.weights)

    def simplified(self) -> "Rows":
        """A multiple of one piece is as good as the piece, and becomes it. Weights that are all 1 are dropped."""
        if self.weights is None:
            return self
        weights = np.where(np.repeat(self.counts == 1, self.counts), np.uint8(1), self.weights)
        return Rows(self.starts, self.terms, weights if (weights != 1).any() else None)

    def _with_terms(self, starts: Array, which: Array) -> "Rows":
        return Rows(starts, self.terms[which], None if self.weights is None else self.weights[which])


@dataclass(slots=True, eq=False)
class Mixes:
    """`Mixes` are dense linear combinations over GF(256), in generations as in network coding.

    A generation takes `sizes[i]` consecutive rows as inputs. Whoever can form `known[i]` of them gets the
    rest from `sizes[i] - known[i]` packets: each is one input plus multiples of the last `known[i]` inputs.
    """

    inputs: Rows
    sizes: Array
    known: Array

    @property
    def packets(self) -> int:
        return int(self.sizes.sum() - self.known.sum())

    @classmethod
    def join(cls, parts: Sequence["Mixes"]) -> Self:
        sizes = np.concatenate([part.sizes for part in parts])
        return cls(Rows.join(part.inputs for part in parts), sizes, np.concatenate([p.known for p in parts]))


@dataclass(slots=True, eq=False)
class Plan:
    """A `Plan` lists what to send or store: XORs, then dense combinations. `parts` names runs of the XORs.

    Where users send, `senders` has each XOR's. With `beams`, each XOR is a slot, in which antenna a sends the sum of
    `beams[term, a]` times each term, over GF(256).
    """

    xors: Rows
    mixes: Mixes | None = None
    method: str = "coded"
    parts: tuple[tuple[str, int], ...] = field(default=())
    senders: Array | None = None
    beams: Array | None = None

    @classmethod
    def of_parts(cls, parts: dict[str, Rows], method: str = "coded", mixes: Mixes | None = None) -> Self:
        titles = tuple((title, len(rows)) for title, rows in parts.items())
        return cls(Rows.join(parts.values()), mixes, method, titles)

    @property
    def packets(self) -> int:
        return len(self.xors) + (self.mixes.packets if self.mixes else 0)

    def weighted(self, weights: Array) -> "Plan":
        """Return the slots as one antenna sends them, or as one user hears them."""
        return replace(self, xors=Rows(self.xors.starts, self.xors.terms, np.ascontiguousarray(weights)), beams=None)

    def only(self, kept: Array) -> "Plan":
        """Keep the packets that are marked in `kept`. A generation of dense combinations stays or goes whole."""
        xors, mixes = self.xors.take(np.flatnonzero(kept[: len(self.xors)])), self.mixes
        if mixes is None or not kept[len(self.xors) :].any():
            return Plan(xors, None, self.method)
        generations = np.diff(offsets(kept[len(self.xors) :])[offsets(mixes.sizes - mixes.known)]) > 0
        inputs = mixes.inputs.take(np.flatnonzero(np.repeat(generations, mixes.sizes)))
        return Plan(xors, Mixes(inputs, mixes.sizes[generations], mixes.known[generations]), self.method)
