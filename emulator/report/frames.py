"""Results as data frames. pandas is an optional extra."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from emulator.errors import InputError, nearest, shown

if TYPE_CHECKING:
    from pandas import DataFrame

Rows = Iterable[Mapping[str, Any]]


def frame_of(tables: Mapping[str, Rows], what: str) -> "DataFrame":
    if what not in tables:
        raise InputError(f"what: there is no table {shown(what)}; {nearest(str(what), tables)}")
    try:
        import pandas
    except ImportError:
        raise ImportError(
            "to_frame needs pandas; run pip install pandas, or install ccemu with its extra pandas"
        ) from None
    frame = pandas.DataFrame(list(tables[what]))
    # A column that has no figure at all is then NaN, like any other missing one.
    return frame.astype({name: float for name in frame if name not in _TEXTS and frame[name].isna().all()})


_TEXTS = ("reason", "rival", "delivery", "standing", "user_id", "file_id")
