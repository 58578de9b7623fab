"""Ways to split a batch into rounds that give each cache one file."""

from collections import defaultdict
from collections.abc import Callable
from itertools import count

from emulator.protocol.ledger import Entry

Split = list[list[Entry]]


def splits(entries: list[Entry], shared: bool) -> list[Split]:
    """Taking each cache's files in turn needs the fewest rounds. Keeping each file to one round sends none twice.

    Caches that are `shared` want many files each, so they take the most wanted first, and equal files meet.
    """
    files_of: defaultdict[int, dict[int, None]] = defaultdict(dict)
    caches_of: defaultdict[int, set[int]] = defaultdict(set)
    for entry in entries:
        files_of[entry.ticket][entry.file] = None
        caches_of[entry.file].add(entry.ticket)
    if all(len(files) == 1 for files in files_of.values()):
        return [[entries]]
    rank = {file: i for i, file in enumerate(sorted(caches_of, key=lambda file: -len(caches_of[file])))}
    turn = {
        (ticket, file): number
        for ticket, files in files_of.items()
        for number, file in enumerate(sorted(files, key=rank.__getitem__) if shared else files)
    }
    taken: defaultdict[int, set[int]] = defaultdict(set)
    first_free: defaultdict[int, int] = defaultdict(int)
    round_of = {}
    for file in rank:
        caches = caches_of[file]
        numbers = count(max(first_free[ticket] for ticket in caches))
        round_of[file] = next(number for number in numbers if taken[number].isdisjoint(caches))
        taken[round_of[file]] |= caches
        for ticket in caches:
            while ticket in taken[first_free[ticket]]:
                first_free[ticket] += 1
    in_turn = _grouped(entries, lambda entry: turn[entry.ticket, entry.file])
    if all(number == round_of[file] for (_, file), number in turn.items()):
        return [in_turn]
    return [in_turn, _grouped(entries, lambda entry: round_of[entry.file])]


def _grouped(entries: list[Entry], round_of: Callable[[Entry], int]) -> Split:
    rounds: defaultdict[int, list[Entry]] = defaultdict(list)
    for entry in entries:
        rounds[round_of(entry)].append(entry)
    return [rounds[number] for number in sorted(rounds)]
