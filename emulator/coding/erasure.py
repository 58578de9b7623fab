"""An erasure code over GF(256), for DELIVERY-RANDOM and loss repair. A symbol is a row of a matrix from `blank`."""

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.draws import draw_below
from emulator.kernels.jit import helper, kernel, vectorized
from emulator.kernels.machine import copy_bytes, xor_64_bytes

FIELD_SIZE = 256
_POLYNOMIAL = 0x11D
_TILE = 512  # With this many bytes, a tile's 32 multiples fit the first-level cache.


def _tables() -> tuple[Array, Array]:
    powers = [1]
    for _ in range(254):
        doubled = powers[-1] << 1
        powers.append(doubled ^ _POLYNOMIAL if doubled & 0x100 else doubled)
    exponents = np.array(powers, np.uint8)
    logs = np.zeros(FIELD_SIZE, np.int64)
    logs[exponents] = np.arange(255)
    products = exponents[(logs[:, None] + logs) % 255]
    products[0] = products[:, 0] = 0
    return products, exponents[-logs % 255]


PRODUCTS, INVERSES = _tables()


def blank(count: int, width: int) -> Array:
    return np.zeros((count, -(-width // 64) * 64), np.uint8)


def coefficients(checks: Array, inputs: int) -> Array:
    """Return the weights of each check symbol on the inputs.

    While check + inputs < 256 they form a Cauchy matrix, so any n checks recover any n missing inputs.
    Later checks are drawn at random, and about one in 256 tells a receiver nothing new.
    """
    return _coefficients(np.ascontiguousarray(checks, np.int64), inputs, INVERSES)


def add_products(weights: Array, symbols: Array, sums: Array) -> None:
    """Add the matrix product `weights @ symbols` to `sums`, over GF(256)."""
    _add_products(np.ascontiguousarray(weights), symbols.view(np.uint64), sums.view(np.uint64))


def solver(weights: Array) -> Array | None:
    """Return a left inverse of the weights, or None if they do not determine every input."""
    checks, unknowns = weights.shape
    work = np.concatenate([weights, np.eye(checks, dtype=np.uint8)], axis=1)
    work = np.ascontiguousarray(work)
    return work[:unknowns, unknowns:] if _reduce(work, unknowns, PRODUCTS, INVERSES) else None


def recover(symbols: Array, missing: Array, checks: Array, sums: Array) -> bool:
    """Fill the `missing` rows of `symbols`, which must be zero, from check symbols. This overwrites `sums`."""
    # Cauchy rows are independent, so spare ones would only cost time.
    if (checks[: len(missing)] + len(symbols) < FIELD_SIZE).all():
        checks, sums = checks[: len(missing)], sums[: len(missing)]
    weights = coefficients(checks, len(symbols))
    inverse = solver(weights[:, missing])
    if inverse is None:
        return False
    add_products(weights, symbols, sums)
    found = blank(len(missing), symbols.shape[1])
    add_products(inverse, sums, found)
    symbols[missing] = found
    return True


@kernel
def _coefficients(checks: Array, inputs: int, inverses: Array) -> Array:
    weights = np.empty((len(checks), inputs), np.uint8)
    for i in range(len(checks)):
        node = inputs + checks[i]
        for j in range(inputs):
            weights[i, j] = inverses[node ^ j] if node < FIELD_SIZE else 1 + draw_below(node << 32, j, 255)
    return weights


@helper
def _multiples(table: Array, words: int) -> None:
    """From row 1, fill rows 0-15 with its multiples by 0-15, and rows 16-31 with those by 0, 16, ... 240."""
    previous = 1
    for row in (2, 4, 8, 17, 18, 20, 24):
        for k in range(words):
            word = table[previous, k]
            carries = (word >> np.uint64(7)) & np.uint64(0x0101010101010101)
            table[row, k] = ((word & np.uint64(0x7F7F7F7F7F7F7F7F)) << np.uint64(1)) ^ carries * np.uint64(0x1D)
        previous = row
    for half in (0, 16):
        base = np.int64(table.ctypes.data) + half * _TILE
        for row in range(3, 16):
            low = row & -row
            if low != row:
                for k in range(0, 8 * words, 64):
                    xor_64_bytes(base + row * _TILE + k, base + low * _TILE + k, base + (row - low) * _TILE + k)


@vectorized
def _add_products(weights: Array, symbols: Array, sums: Array) -> None:
    # With an input's multiples tabled by nibble, each product is two plain XORs.
    table = np.zeros((32, _TILE // 8), np.uint64)
    base = np.int64(table.ctypes.data)
    width = 8 * symbols.shape[1]
    for start in range(0, width, _TILE):
        span = min(_TILE, width - start)
        for j in range(len(symbols)):
            copy_bytes(base + _TILE, np.int64(symbols.ctypes.data) + j * width + start, span)
            _multiples(table, span // 8)
            for i in range(len(sums)):
                target = np.int64(sums.ctypes.data) + i * width + start
                low = base + (weights[i, j] & 15) * _TILE
                high = base + (16 + (weights[i, j] >> 4)) * _TILE
                for k in range(0, span, 64):
                    xor_64_bytes(target + k, target + k, low + k)
                    xor_64_bytes(target + k, target + k, high + k)


@kernel
def _reduce(work: Array, unknowns: int, products: Array, inverses: Array) -> bool:
    """Run Gauss-Jordan elimination on the first `unknowns` columns, and return whether they have full rank."""
    height, width = work.shape
    for column in range(unknowns):
        pivot = column
        while pivot < height and work[pivot, column] == 0:
            pivot += 1
        if pivot >= height:
            return False
        scale = inverses[work[pivot, column]]
        for k in range(column, width):
            value = work[pivot, k]
            work[pivot, k] = work[column, k]
            work[column, k] = products[scale, value]
        for row in range(height):
            factor = work[row, column]
            if row != column and factor:
                for k in range(column, width):
                    work[row, k] ^= products[factor, work[column, k]]
    return True


def known_to_all(formed: Array) -> int:
    """Return how many packets the caches save everyone. `formed[u, i]` says that user u can form input i."""
    size = formed.shape[1]
    known = int(formed.sum(axis=1).min())
    # Beyond the field's size the weights are random, so the server checks every user's rank.
    while size > FIELD_SIZE and known and not _all_can_solve(formed, known):
        known -= 1
    return known


def _all_can_solve(formed: Array, known: int) -> bool:
    sent = formed.shape[1] - known
    weights = coefficients(np.arange(sent), known)
    return all(solver(weights[row[:sent]][:, ~row[sent:]]) is not None for row in formed)
