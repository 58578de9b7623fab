"""The key `audience`: a log as it might have been with fewer users, or with more.

Fewer are a random choice of the log's own. Each further user is a copy of one, who is active at about the same times
and for as long, but asks for other files. Exact copies would be served by their originals' streams, and cost nothing.
A larger audience has all users of a smaller one, so the load rises steadily with it.
"""

import numpy as np

from emulator.errors import InputError
from emulator.inputs.logs.gathering import NO_USER
from emulator.inputs.logs.reading import Log
from emulator.inputs.scenario import MOST_REQUESTS
from emulator.kernels.arrays import Array
from emulator.plan.seeds import derived

# A copy is early or late by up to this share of the log's span, so the peaks keep their shape.
_SHIFT, _LONGEST_SHIFT = 0.02, 1800.0
# A copy's files come from the same period of the log, so a premiere stays one.
_MOST_PERIODS, _CHOICES_IN_A_PERIOD = 16, 300
# A copy's title is as long as the original's, to within about this ratio.
_ALIKE = 1.25


def users_in(log: Log) -> Array:
    """Number each row's user from 0. A row without one is a user of its own."""
    return np.unique(np.where(log.users == NO_USER, -1 - np.arange(len(log.users)), log.users), return_inverse=True)[1]


def resized(log: Log, audience: int, seed: int, notes: list[str]) -> Log:
    users = users_in(log)
    if (count := int(users.max()) + 1) == audience:
        return log
    if len(users) * audience / count > MOST_REQUESTS:
        raise InputError(f"audience: {audience:,} users would make over {MOST_REQUESTS:,} requests; lower it")
    turns = np.random.default_rng(derived(seed, "audience")).permutation(count)[users]
    copies = _Copies(log, users)
    parts = [
        (copies.drawn(copy, seed) if copy else log).at(np.flatnonzero(copy * count + turns < audience))
        for copy in range(-(-audience // count))
    ]
    notes.append(
        f"The log's {count:,} users are made {audience:,} (audience): "
        + (
            "a random choice of them is replayed."
            if audience < count
            else "each further one copies the times of a real one, with files drawn from the log at about that time."
        )
    )
    joined = log._replace(
        times=np.concatenate([part.times for part in parts]),
        users=np.concatenate([part.users for part in parts]),
        files=np.concatenate([part.files for part in parts]),
        stretches=None if log.stretches is None else np.concatenate([np.asarray(part.stretches) for part in parts]),
        user_ids=[f"{each} (copy {copy})" if copy else each for copy in range(len(parts)) for each in log.user_ids],
    )
    return joined.at(np.argsort(joined.times, kind="stable")).counted_anew()


class _Copies:
    """A *choice* is a user and a file. It is drawn once, so a copy comes back to a file when its original does.

    It is drawn from choices with about as many rows, or the popular files would lose their repeats.
    """

    def __init__(self, log: Log, users: Array) -> None:
        self._log, self._users = log, users
        _, firsts, self._choices, rows = np.unique(users * len(log.file_ids) + log.files, True, True, True)
        periods = min(_MOST_PERIODS, 1 << max(0, (len(firsts) // _CHOICES_IN_A_PERIOD).bit_length() - 1))
        files = log.files[firsts]
        lengths = np.round(np.log(np.maximum(log.sizes[files], 1)) / np.log(_ALIKE)) * (log.stretches is not None)
        pools = (lengths * 64 + np.ceil(np.log2(rows))) * periods + firsts * periods // len(users)
        order = np.argsort(pools, kind="stable")
        self._files = files[order]
        self._starts, self._ends = pools[order].searchsorted(pools), pools[order].searchsorted(pools, "right")

    def drawn(self, copy: int, seed: int) -> Log:
        """Return the rows of one further copy of every user."""
        log, generator = self._log, np.random.default_rng(derived(seed, "copy", copy))
        most = min(_SHIFT * (log.times[-1] - log.times[0]), _LONGEST_SHIFT)
        return log._replace(
            times=log.times + generator.uniform(-most, most, self._users.max() + 1)[self._users],
            users=np.where(log.users == NO_USER, NO_USER, log.users + copy * len(log.user_ids)),
            files=self._files[generator.integers(self._starts, self._ends)][self._choices],
        )
