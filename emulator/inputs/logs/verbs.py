"""What a row's method and status say of it."""

import re

_READS = {"get", "gets", "gat", "gats", "mget", "hget", "getlease", "leaseget", "read", "r", "lookup"}
_HTTP = {"get", "head", "post", "put", "delete", "options", "patch", "connect", "trace", "propfind", "purge"}
_WRITES = {"set", "add", "cas", "replace", "append", "prepend", "incr", "decr", "touch", "del", "setlease", "leaseset"}
_KNOWN = _READS | _HTTP | _WRITES | {"write", "w", "update", "insert", "remove"}
_CODE = re.compile(r"(?:[A-Z_]+/)?([1-5]\d\d|[1-5]\.\d\d0*[eE]\+?0?2)(?:[.,]0*| .*)?")
_USUAL_CODES = {*range(200, 205), 206, *range(301, 305), 307, 308, *range(400, 417), 429, 499, *range(500, 505)}
WHOLE, RANGE, FAILED = range(3)


def verb_of(cell: str) -> str:
    """Return the verb of a method, an operation or a whole request line."""
    return cell.strip().lstrip('"').partition(" ")[0].lower().replace("_", "")


def is_known(verb: str) -> bool:
    return verb in _KNOWN


def is_read(verb: str) -> bool:
    return verb in _READS


def is_among(cell: str, reads: frozenset[str]) -> bool:
    """An event may have several words, which `reads=` gives without spaces."""
    return verb_of(cell) in reads or verb_of(cell.replace(" ", "")) in reads


def code_of(status: str) -> int | None:
    """
    >>> [code_of(each) for each in ("200", "404 Not Found", "TCP_HIT/206", "200.0", "2.00E+02", "HIT", "000")]
    [200, 404, 206, 200, 200, None, None]
    """
    found = _CODE.fullmatch(status.strip())
    return round(float(found[1])) if found else None


def is_usual_code(status: str) -> bool:
    return code_of(status) in _USUAL_CODES


def outcome(status: str) -> int:
    """A word, such as a cache's HIT, says nothing against the request. Where there is nothing, no answer was sent."""
    if code := code_of(status):
        return RANGE if code == 206 else WHOLE if code // 100 == 2 else FAILED
    return WHOLE if re.search(r"[^\W\d_]", status) else FAILED
