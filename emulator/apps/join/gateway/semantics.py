"""What a request's headers ask of a file, by RFC 9110, and what the file's media type is."""

import mimetypes
import posixpath
import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import NamedTuple

# Python's own table lacks these, or has them wrong for players.
_MEDIA_TYPES = {
    **dict.fromkeys((".m3u8", ".m3u"), "application/vnd.apple.mpegurl"),
    ".mpd": "application/dash+xml",
    **dict.fromkeys((".ts", ".m2ts", ".mts"), "video/mp2t"),
    ".m4s": "video/iso.segment",
    **dict.fromkeys((".mp4", ".m4v", ".cmfv"), "video/mp4"),
    **dict.fromkeys((".m4a", ".cmfa"), "audio/mp4"),
    ".aac": "audio/aac",
    ".mkv": "video/x-matroska",
    ".webm": "video/webm",
    **dict.fromkeys((".vtt", ".webvtt"), "text/vtt"),
    ".srt": "application/x-subrip",
}
_RANGE = re.compile(r"([0-9]*)-([0-9]*)")
_TAG = re.compile(r'(W/)?("[^"]*")')
_MOST_DIGITS = 19


class Selection(NamedTuple):
    """The answer has this status, and the file's bytes from `start` to `end`."""

    status: HTTPStatus
    start: int = 0
    end: int = 0


def media_type(name: str) -> str:
    ending = posixpath.splitext(name)[1].lower()
    return _MEDIA_TYPES.get(ending) or mimetypes.types_map.get(ending, "application/octet-stream")


def select(method: str, headers: Mapping[str, str], etag: str, size: int) -> Selection:
    """No dates are sent, since two versions can have one. So an If-Range with a date never matches.

    >>> select("GET", {"Range": "bytes=-30"}, '"x"', 100)[1:], select("GET", {"Range": "bytes=90-200"}, '"x"', 100)[1:]
    ((70, 100), (90, 100))
    """
    if "If-Match" in headers and not _matches(headers["If-Match"], etag, may_be_weak=False):
        return Selection(HTTPStatus.PRECONDITION_FAILED)
    if _matches(headers.get("If-None-Match", ""), etag, may_be_weak=True):
        return Selection(HTTPStatus.NOT_MODIFIED)
    whole, spans = Selection(HTTPStatus.OK, 0, size), _spans_in(headers.get("Range", ""), size)
    if method != "GET" or spans is None or headers.get("If-Range", etag).strip() != etag:
        return whole
    if not spans:
        return Selection(HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE)
    (start, end), *others = sorted(spans)
    for other_start, other_end in others:
        if other_start > end:  # Players never ask for several ranges, and a server may answer those with the whole.
            return whole
        end = max(end, other_end)
    return Selection(HTTPStatus.PARTIAL_CONTENT, start, end) if size else whole


def _matches(tags: str, etag: str, may_be_weak: bool) -> bool:
    return tags.strip() == "*" or any(tag == etag and (may_be_weak or not weak) for weak, tag in _TAG.findall(tags))


def _spans_in(header: str, size: int) -> list[tuple[int, int]] | None:
    """Return the ranges that can be satisfied, or None if the header is to be ignored."""
    unit, _, listed = header.partition("=")
    found = [_RANGE.fullmatch(each.strip()) for each in listed.split(",") if each.strip()]
    if unit.strip().lower() != "bytes" or not found:
        return None
    spans = []
    for each in found:
        first, last = map(_number, each.groups()) if each else (None, None)
        if first is None and last is not None:
            spans += [(max(0, size - last), size)] * (last > 0)
        elif first is not None and (last is None or last >= first):
            spans += [(first, size if last is None else min(last + 1, size))] * (first < size)
        else:
            return None
    return spans


def _number(digits: str) -> int | None:
    """Further digits cannot matter, and Python refuses thousands."""
    return int(digits.lstrip("0")[:_MOST_DIGITS] or 0) if digits else None
