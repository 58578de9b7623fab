"""Lines that follow a format of texts and fields.

A visitor chooses what some fields hold, so no line may take long, whatever is in it. A line is first tried strictly:
each field ends at the first character of the text after it. Failing that, a field of no known shape goes on to the
first place where all up to the next such field fits, and that choice is never taken back.
"""

import re
from functools import cached_property

from emulator.inputs.log_format import TIME_PIECE, Field, Token

_SYSLOG_TIME = r"(?:[A-Z][a-z]{2} [ \d]?\d \d\d:\d\d:\d\d|\d{4}-\d\d-\d\d[T ]\d\d:\d\d)\S*+"
# What carried a line may have put before it: syslog as in RFC 5424 and as of old, Docker Compose, Kubernetes, and grep.
PREFIX = (
    r"(?:<\d{1,3}>1 (?:\S++ ){5}(?:-|\[[^\]]*+\]) "
    rf"|(?:<\d{{1,3}}>)?{_SYSLOG_TIME} (?:\S++ ){{0,2}}?[^\s:]++: ++"
    r"|[\w.-]++ ++\| "
    r"|\d{4}-\d\d-\d\dT\S++ (?:std(?:out|err) [FP] )?"
    r"|[\w./-]{1,200}[._]log(?:[.-]\d++)?(?:\.gz)?:)"
)
_QUOTED = r'(?:[^"\\]++|\\.)*+'
_STRICT, _ESCAPED, _RAW = range(3)


class LineFormat:
    """`names` are those of the fields, but for any named `_`. If it is `padded`, a space stands for one or more."""

    def __init__(self, tokens: list[Token], padded: bool = False) -> None:
        self._tokens, self._padded = tokens, padded
        self.fields = [each for each in tokens if isinstance(each, Field) and each.name != "_"]
        self.names = [each.name for each in self.fields]

    def cells(self, line: str) -> tuple[str, ...] | None:
        """The fields, and then whatever follows them. None if it does not fit, or holds a second line too."""
        for pattern in self._patterns:
            if match := pattern.match(line):
                again, time = self._from_the_time_on
                return None if again and again.search(line, match.end(time)) else match.groups()
        return None

    @cached_property
    def _patterns(self) -> list[re.Pattern[str]]:
        return [
            re.compile(rf"{PREFIX}?? *+{self._pattern(0, way)}(?!\S)(.*)", re.DOTALL)
            for way in (_STRICT, _ESCAPED, _RAW)
        ]

    @cached_property
    def _from_the_time_on(self) -> tuple[re.Pattern[str] | None, int]:
        """It finds a second line where a line's end was lost. With it comes the time's group in a whole line."""
        time = next((each for each in self.fields if each.name.startswith(("time", "msec"))), None)
        at = self._tokens.index(time) if time else len(self._tokens)
        later = [each for each in self._tokens[at:] if isinstance(each, Field) and not each.name.startswith(TIME_PIECE)]
        if time is None or not any(each.shape for each in later if each != time):
            return None, 0
        start = at - 1 if at and isinstance(self._tokens[at - 1], str) else at
        return re.compile(self._pattern(start, _STRICT)), self.fields.index(time) + 1

    def _pattern(self, start: int, way: int) -> str:
        pattern, is_open, tokens = "", False, ["", *self._tokens, ""]
        for before, token, after in zip(tokens[start:], tokens[start + 1 :], tokens[start + 2 :], strict=False):
            if isinstance(token, str):
                pattern += re.sub(r"(?:\\ )+", " ++", re.escape(token)) if self._padded else re.escape(token)
                continue
            shape = token.shape or self._shape(before if isinstance(before, str) else "", after, way)
            if shape is None:
                shape = r".*?(?<!\\)" if way == _ESCAPED else ".*?"
                shape += "(?<!,)" if isinstance(after, str) and after.startswith(" ") else ""
                pattern, is_open = pattern + ")" * is_open + "(?>", True
            pattern += f"(?:{shape})" if token.name == "_" else f"({shape})"
        return pattern + r"(?!\S))" * is_open

    def _shape(self, before: str, after: Token, way: int) -> str | None:
        """Of a field that has none of its own. None if it may be anything."""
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
