"""What a row's method and status say of it."""

import re

_READS = {"get", "gets", "gat", "gats", "mget", "hget", "getlease", "leaseget", "read", "r", "lookup"}
_HTTP = {"get", "head", "post", "put", "delete", "options", "patch", "connect", "trace", "propfind", "purge"}
_WRITES = {"set", "add", "cas", "replace", "append", "prepend", "incr", "decr", "touch", "del", "setlease", "leaseset"}
_KNOWN = _READS | _HTTP | _WRITES | {"write", "w", "update", "insert", "remove"}
_CODE = re.compile(r"(?:[A-Z_]+/)?([1-5]\d\d)(?:\.0*| .*)?")
_USUAL_CODE = re.compile(r"20[0-46]|30[1-478]|40[0-8]|41[0-6]|429|499|50[0-4]")
WHOLE, RANGE, FAILED = range(3)


def verb_of(cell: str) -> str:
    """Of a method, an operation or a whole request line."""
    return cell.strip().partition(" ")[0].lower().replace("_", "")


def is_known(verb: str) -> bool:
    return verb in _KNOWN


def is_read(verb: str) -> bool:
    return verb in _READS


def is_code(status: str) -> bool:
    return _CODE.fullmatch(status.strip()) is not None


def is_usual_code(status: str) -> bool:
    return _USUAL_CODE.fullmatch(status.strip()) is not None


def outcome(status: str) -> int:
    """A word, such as a cache's HIT, says nothing against the request. Where there is nothing, no answer was sent."""
    if code := _CODE.fullmatch(status.strip()):
        return RANGE if code[1] == "206" else WHOLE if code[1].startswith("2") else FAILED
    return WHOLE if re.search(r"[^\W\d_]", status) else FAILED
