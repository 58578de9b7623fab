"""Arithmetic in GF(256), for the coefficients of your own scheme. To add or subtract, use `^`.

An element is a number from 0 to 255, whose bits are a polynomial modulo x⁸ + x⁴ + x³ + x² + 1.

>>> multiply(3, inverse(3)), power(2, 8)
(1, 29)
"""

from emulator.coding.erasure import FIELD_SIZE, INVERSES, PRODUCTS
from emulator.errors import InputError, shown


def multiply(left: int, right: int) -> int:
    return int(PRODUCTS[_element(left), _element(right)])


def inverse(value: int) -> int:
    if not _element(value):
        raise ZeroDivisionError("0 has no inverse in GF(256)")
    return int(INVERSES[value])


def power(value: int, exponent: int) -> int:
    """2 is a generator: its first 255 powers are all the elements but 0."""
    if not _element(value) and exponent > 0:
        return 0
    result, factor = 1, inverse(value) if exponent < 0 else value
    for _ in range(abs(exponent) % (FIELD_SIZE - 1)):
        result = multiply(result, factor)
    return result


def _element(value: int) -> int:
    if value not in range(FIELD_SIZE):
        raise InputError(f"{shown(value)} is no element of GF(256); give a whole number from 0 to 255")
    return int(value)
