"""The allowance keeps delivery by deadline within what the same caches would send without coding.

Without coding, a due request's file goes out once for all who wait for it. A coded round may leave some of those
short, and each such file can later cost one more sending. So a coded round is allowed only while the bytes saved so
far cover all of these.
"""

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.borrowed import Borrowed
from emulator.kernels.jit import helper
from emulator.kernels.ordered import first_at_least
from emulator.scheduling.queue import HELD, NO_ONE, RequestQueue, after, chain_of, newest, oldest

# A file's debt has the newest request that an uncoded sending would have served, what completing that request may cost,
# and whether the file is listed in `owing`.
_DEBT = np.dtype([("served_until", np.int64), ("cost", np.int64), ("is_listed", np.bool_)])
_TOTALS = np.dtype([("saved", np.int64), ("owing", np.int64)])


class Allowance(Borrowed):
    debts: Array  # [file]
    owing: Array  # This lists the files that may still have a request left short.
    totals: Array  # Its one row has the bytes saved, and the length of `owing`.


def allowance_for(files: int) -> Allowance:
    """With `files = 0`, the allowance is unlimited."""
    return Allowance(
        np.full(files, np.array((NO_ONE, 0, False), _DEBT)), np.zeros(files, np.int64), np.zeros(1, _TOTALS)
    )


@helper
def fall_due(allowance: Allowance, waiting: RequestQueue, serial: int, uncoded_bytes: int) -> None:
    file, totals = waiting.rows[serial]["file"], allowance.totals[0]
    debt = allowance.debts[file]
    if serial > debt["served_until"]:
        debt["served_until"], debt["cost"] = newest(waiting, HELD), uncoded_bytes
        totals["saved"] += uncoded_bytes
        if not debt["is_listed"]:
            debt["is_listed"], allowance.owing[totals["owing"]] = True, file
            totals["owing"] += 1


@helper
def allows(allowance: Allowance, waiting: RequestQueue, size: int, helped: Array, complete: Array) -> bool:
    """Say whether a coded round of this size may go. `helped` are its requests, in rising order."""
    totals, owed, kept = allowance.totals[0], 0, 0
    for file in allowance.owing[: totals["owing"]]:
        debt, serial = allowance.debts[file], oldest(waiting, chain_of(file))
        debt["is_listed"] = NO_ONE != serial <= debt["served_until"]
        if debt["is_listed"]:
            allowance.owing[kept], kept = file, kept + 1
            while serial != NO_ONE and _is_completed(serial, helped, complete):
                serial = after(waiting, chain_of(file), serial)
            if NO_ONE != serial <= debt["served_until"]:
                owed += debt["cost"]
    totals["owing"] = kept
    return bool(totals["saved"] - size >= owed)


@helper
def spend(allowance: Allowance, size: int) -> None:
    allowance.totals[0]["saved"] -= size


@helper
def _is_completed(serial: int, helped: Array, complete: Array) -> bool:
    at = first_at_least(helped, serial)
    return bool(at < len(helped) and helped[at] == serial and complete[at])
