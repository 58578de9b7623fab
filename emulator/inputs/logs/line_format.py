"""Lines that follow a format of texts and fields.

A visitor chooses what some fields hold, so no line may take long, whatever is in it. A line is first tried strictly:
each field ends at the first character of the text after it. Failing that, a field of no known shape goes on to the
first place where all up to the next such field fits, and that choice is never taken back.
"""

import re
from functools import cached_property, lru_cache
from typing import NamedTuple

from emulator.inputs.log_format import Field, Token

_SYSLOG_TIME = r"(?:[A-Z][a-z]{2} [ \d]?\d \d\d:\d\d:\d\d|\d{4}-\d\d-\d\d[T ]\d\d:\d\d)\S*+"
# Whatever carried a line may have put this before it: syslog, old or RFC 5424, Docker Compose, Kubernetes or grep.
PREFIX = (
    r"(?:<\d{1,3}>1 (?:\S++ ){5}(?:-|\[[^\]]*+\]) "
    rf"|(?:<\d{{1,3}}>)?{_SYSLOG_TIME} (?:\S++ ){{0,2}}?[^\s:]++: ++"
    r"|[\w.-]++ ++\| "
    r"|\d{4}-\d\d-\d\dT\S++ (?:std(?:out|err) [FP] )?"
    r"|[\w./-]{1,200}[._]log(?:[.-]\d++)?(?:\.gz)?:)"
)
_QUOTED = r'(?:[^"\\]++|\\.)*+'
_DIGITS_AS_ZEROS = str.maketrans("123456789", "0" * 9)
_STRICT, _ESCAPED, _RAW = range(3)


class _Seams(NamedTuple):
    """These patterns find another line's time, before or after a line's own, where a line's end was lost."""

    earlier: re.Pattern[str]
    later: re.Pattern[str]


class LineFormat:
    """`names` are those of the fields, but for any named `_`. If it is `padded`, a space stands for one or more."""

    def __init__(self, tokens: list[Token], padded: bool = False) -> None:
        self._tokens, self._padded = tokens, padded
        self.fields = [each for each in tokens if isinstance(each, Field) and each.name != "_"]
        self.names = [each.name for each in self.fields]
        self._time = next((at for at, name in enumerate(self.names) if name.startswith(("time", "msec"))), None)
        self._seams = lru_cache(maxsize=64)(self._seams_for)

    def cells(self, line: str) -> tuple[str, ...] | None:
        """Return the fields and whatever follows them, or None if the line does not fit or holds a second line too."""
        for pattern in self._patterns:
            if match := pattern.match(line):
                if self._time is not None and (
                    seams := self._for_any_time or self._seams(match[self._time + 1].translate(_DIGITS_AS_ZEROS))
                ):
                    start, end = match.span(self._time + 1)
                    if seams.earlier.search(line, 0, start) or seams.later.search(line, end):
                        return None
                return match.groups()
        return None

    @cached_property
    def _patterns(self) -> list[re.Pattern[str]]:
        own = (self._pattern(0, len(self._tokens), way) for way in (_STRICT, _ESCAPED, _RAW))
        return [re.compile(rf"{PREFIX}?? *+{each}(?!\S)(.*)", re.DOTALL | re.ASCII) for each in own]

    @cached_property
    def _for_any_time(self) -> _Seams | None:
        """A time in brackets, or with colons of its own, is unlike any other field."""
        assert self._time is not None
        own = self.fields[self._time]
        at = self._tokens.index(own)
        is_marked = at > 0 and str(self._tokens[at - 1]).endswith("[")
        return self._seams_for(":") if own.shape and (is_marked or own.name in ("time_local", "time_iso8601")) else None

    def _seams_for(self, time: str) -> _Seams | None:
        """`time` is the line's own, with zeros for digits. Another line's time would be written like it.

        A time alone would not do, since a visitor can write one. It cannot write a bare quote.
        """
        fields = {at: each for at, each in enumerate(self._tokens) if isinstance(each, Field)}
        times = [at for at, each in fields.items() if each.name.startswith(("time", "msec"))]
        shaped = [at for at, each in fields.items() if each.shape and times and at > times[0] and at not in times]
        if not shaped:
            return None
        start = times[0] - (times[0] > 0 and times[0] - 1 not in fields)
        end = next((at for at in shaped if fields[at].name.endswith("status")), shaped[-1])
        like_it, or_a_whole_line = self, ""
        # A time that is a number fits any duration, or the end of an address. So it must have the same digits too, or
        # else be followed by all the other fields.
        if not fields[times[0]].shape or not time.strip("0."):
            own = Field("time", re.sub("[A-Za-z]", "[A-Za-z]", re.escape(time)).replace("0", r"\d"))
            like_it = LineFormat([*self._tokens[: times[0]], own, *self._tokens[times[0] + 1 :]], self._padded)
            if fields[times[0]].shape and end + 2 < len(self._tokens):
                or_a_whole_line = f"|{self._pattern(start, len(self._tokens), _STRICT)}"
        later = re.compile(like_it._pattern(start, end + 1, _STRICT) + or_a_whole_line)
        is_before_a_quote = '"' in self._tokens[times[0] + 1]
        earlier = re.compile(like_it._pattern(start, times[0] + 2, _STRICT)) if is_before_a_quote else later
        return _Seams(earlier, later)

    def _pattern(self, start: int, end: int, way: int) -> str:
        pattern, is_open, tokens = "", False, ["", *self._tokens, ""]
        for at in range(start, end):
            before, token, after = tokens[at : at + 3]
            if isinstance(token, str):
                pattern += re.sub(r"(?:\\ )+", "(?<! ) ++", re.escape(token)) if self._padded else re.escape(token)
                continue
            shape = token.shape or self._shape(before if isinstance(before, str) else "", after, way)
            if shape is None:
                shape = r".*?(?<!\\)" if way == _ESCAPED else ".*?"
                shape += "(?<!,)" if isinstance(after, str) and after.startswith(" ") else ""
                pattern, is_open = pattern + ")" * is_open + "(?>", True
            pattern += f"(?:{shape})" if token.name == "_" else f"({shape})"
        return pattern + r"(?!\S))" * is_open

    def _shape(self, before: str, after: Token, way: int) -> str | None:
        """Return the pattern for a field that has none of its own, or None if it may be anything."""
        if isinstance(after, Field):
            return None
        if not after:
            return r"\S++" if self._padded else ".*+"
        if before.endswith('"') and after.startswith('"'):
            return None if way == _RAW else _QUOTED
        if way != _STRICT:
            return None
        # A list of addresses has spaces after its commas.
        return r"[^ ]*+(?:(?<=,) [^ ]++)*+" if after.startswith(" ") else f"[^{re.escape(after[0])}]*+"
