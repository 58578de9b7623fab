"""A researcher's own array as a scheme: `pda:PATH`, `LABEL=pda:PATH`, or rows that are held in memory."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any
from zlib import crc32

from emulator.errors import InputError, shown
from emulator.formulas.registry import SCHEMES

_IN_A_FILE = re.compile(r"(?is)\s*(?:(?!pda:)([^=]*?)\s*=\s*)?pda:\s*(.*?)\s*")
_LONGEST_LABEL = 200


@dataclass(frozen=True, init=False, repr=False)
class DeliveryArray:
    """A `DeliveryArray` is a placement delivery array with a `label`. Pass it wherever a scheme's name goes.

    `rows` is a numpy array or a list of rows, with a row for each piece and a column for each user. A star is "*".
    Without any of those it may be -1, 0, None or NaN.

    >>> DeliveryArray([["*", 1], [1, "*"]], label="Pair")
    DeliveryArray('Pair', 2 pieces, 2 users)
    """

    rows: tuple[tuple[str, ...], ...]
    label: str

    def __init__(self, rows: Any, label: str | None = None) -> None:
        listed = rows.to_numpy() if hasattr(rows, "to_numpy") else rows
        listed = listed.tolist() if hasattr(listed, "tolist") else listed
        if not are_rows(listed):
            raise InputError(f"scheme: {shown(rows)} is no array; give a list of rows, each with a cell for each user")
        cells = tuple(tuple(str(cell).strip() for cell in row) for row in listed)
        object.__setattr__(self, "rows", cells)
        object.__setattr__(self, "label", f"array-{self.digest[:4]}" if label is None else checked_label(label))

    @property
    def digest(self) -> str:
        return f"{crc32(repr(self.rows).encode(errors='backslashreplace')):08x}"

    def __repr__(self) -> str:
        return f"DeliveryArray({self.label!r}, {len(self.rows)} pieces, {len(self.rows[0])} users)"

    def __str__(self) -> str:
        return self.label


def are_rows(value: Any) -> bool:
    """Say whether the value is one table of cells, and not, say, a list of schemes."""

    def is_row(row: Any) -> bool:
        is_listed = isinstance(row, Iterable) and not isinstance(row, str | bytes | Mapping) and hasattr(row, "__len__")
        return is_listed and len(row) > 0 and not any(isinstance(c, list) or getattr(c, "ndim", 0) for c in row)

    if hasattr(value, "ndim"):
        return bool(value.ndim == 2 and value.size)
    return isinstance(value, list | tuple) and bool(value) and all(is_row(r) and not are_rows(r) for r in value)


def checked_label(label: object) -> str:
    if not isinstance(label, str) or not 0 < len(label.strip()) <= _LONGEST_LABEL:
        raise InputError(f"scheme: the label {shown(label)} will not do; give text of 1 to {_LONGEST_LABEL} characters")
    if label.strip() in SCHEMES:
        raise InputError(f"scheme: the label {label.strip()} is a built-in scheme's name; choose another")
    return label.strip()


def in_a_file(scheme: object) -> tuple[str | None, str] | None:
    """Return an array file's label, if it has one, and its path. Any other kind of scheme gives None.

    >>> in_a_file("Mine = PDA:a=b.csv"), in_a_file("pda:a=pda:b"), in_a_file("man")
    (('Mine', 'a=b.csv'), (None, 'a=pda:b'), None)
    """
    found = _IN_A_FILE.fullmatch(scheme) if isinstance(scheme, str) else None
    return (found[1], found[2]) if found else None


def spelled(label: str | None, path: str) -> str:
    return f"pda:{path}" if label is None else f"{label}=pda:{path}"


def is_array(scheme: object) -> bool:
    return isinstance(scheme, DeliveryArray) or in_a_file(scheme) is not None


def source_of(scheme: object) -> str:
    """Return what an error calls an array: its path, or else its label."""
    return found[1] if (found := in_a_file(scheme)) else str(scheme)


def title_of(scheme: object) -> str:
    """Return what tables and legends call any scheme."""
    if isinstance(scheme, type):
        label = vars(scheme).get("label")
        return label if isinstance(label, str) and label.strip() and label not in SCHEMES else scheme.__name__
    return found[0] if (found := in_a_file(scheme)) and found[0] else str(scheme)
