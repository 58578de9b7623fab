"""Linear algebra over GF(256) and random linear schemes, written without any of ccemu's tables or solvers."""

from fractions import Fraction
from random import Random

from emulator import Scheme


def times(a, b):
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ (0x11D if a & 0x80 else 0)
    return product


def added(left, right, factor=1):
    """Sums are dicts from pieces to coefficients."""
    total = {piece: left.get(piece, 0) ^ times(factor, right.get(piece, 0)) for piece in left | right}
    return {piece: weight for piece, weight in total.items() if weight}


def rank(sums):
    rows, found = [each for each in sums if each], 0
    while rows:
        pivot = rows.pop()
        piece, found = next(iter(pivot)), found + 1
        scaled = (added(added({}, row, pivot[piece]), pivot, row.get(piece, 0)) for row in rows)
        rows = [row for row in scaled if row]
    return found


def lacking(scheme, user, demands):
    """Return the pieces of its file that the user cannot decode."""
    known = [*scheme.cache(user), *scheme.packets(dict(enumerate(demands, 1)))]
    wanted = [(demands[user - 1], piece) for piece in range(1, scheme.pieces() + 1)]
    return [piece for piece in wanted if rank([*known, {piece: 1}]) > rank(known)]


def random_class(seed, files, pieces, memory):
    """Its sums are sparse, and about enough, so that it fails on some demands and not on others."""
    largest = Random(seed).choice([1, 3, 255])

    def sums(name, count, among):
        generator, listed = Random(f"{seed} {name}"), [(file, p + 1) for file in among for p in range(pieces)]
        chosen = (generator.sample(listed, generator.randint(1, min(4, len(listed)))) for _ in range(count))
        return [{piece: generator.randint(1, largest) for piece in own} for own in chosen]

    class Drawn(Scheme):
        def pieces(self):
            return pieces

        def cache(self, user):
            return sums(user, int(Fraction(memory) * pieces), range(1, files + 1))

        def packets(self, demands):
            wanted = sorted(set(demands.values()))
            return sums(demands, len(wanted) * pieces + seed % 4 - 1, wanted)

    return Drawn
