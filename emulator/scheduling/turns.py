"""Ways to split a batch into rounds that give each cache one file."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import count

# A split has, for each round, its requests' positions in the batch.
Split = list[list[int]]


def splits(caches: list[int], files: list[int], shared: bool) -> list[Split]:
    """Taking each cache's files in turn needs the fewest rounds. Keeping each file to one round sends none twice.

    Caches that are `shared` want many files each, so they take the most wanted first, and equal files meet.

    >>> splits(caches=[0, 0, 1, 1], files=[5, 6, 6, 5], shared=False)
    [[[0, 2], [1, 3]], [[0, 3], [1, 2]]]
    """
    files_of: defaultdict[int, dict[int, None]] = defaultdict(dict)
    caches_of: defaultdict[int, set[int]] = defaultdict(set)
    for cache, file in zip(caches, files, strict=True):
        files_of[cache][file] = None
        caches_of[file].add(cache)
    if all(len(own) == 1 for own in files_of.values()):
        return [[list(range(len(files)))]]
    rank = {file: i for i, file in enumerate(sorted(caches_of, key=lambda file: -len(caches_of[file])))}
    turn = {
        (cache, file): number
        for cache, own in files_of.items()
        for number, file in enumerate(sorted(own, key=rank.__getitem__) if shared else own)
    }
    taken: defaultdict[int, set[int]] = defaultdict(set)
    first_free: defaultdict[int, int] = defaultdict(int)
    round_of = {}
    for file in rank:
        wanting = caches_of[file]
        numbers = count(max(first_free[cache] for cache in wanting))
        round_of[file] = next(number for number in numbers if taken[number].isdisjoint(wanting))
        taken[round_of[file]] |= wanting
        for cache in wanting:
            while cache in taken[first_free[cache]]:
                first_free[cache] += 1
    in_turn = _grouped(turn[pair] for pair in zip(caches, files, strict=True))
    if all(number == round_of[file] for (_, file), number in turn.items()):
        return [in_turn]
    return [in_turn, _grouped(round_of[file] for file in files)]


def _grouped(round_of_each: Iterable[int]) -> Split:
    rounds: defaultdict[int, list[int]] = defaultdict(list)
    for position, number in enumerate(round_of_each):
        rounds[number].append(position)
    return [rounds[number] for number in sorted(rounds)]
