"""nginx's `log_format` and Apache's `LogFormat`, as they stand in a server's configuration.

Both become a row of plain texts and fields. A field has the name of nginx's variable for it.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import dropwhile, takewhile
from typing import NamedTuple

from emulator.errors import shown

TIME_PIECE = "time."
_LONGEST = 8192
_ADDRESS = r"[\w.:%\[\]-]{1,255}"
_SHAPES = {
    **dict.fromkeys(("remote_addr", "remote_host", "remote_ip"), rf"{_ADDRESS}(?:, ?{_ADDRESS}){{0,20}}+"),
    **dict.fromkeys(("body_bytes_sent", "bytes_sent", "request_length"), r"\+?\d{1,20}|-"),
    **dict.fromkeys(("remote_port", "server_port"), r"\d{1,5}|-"),
    **dict.fromkeys(("status", "http_status"), r"\d{3}|-1?|0"),
    "request_time": r"[\d.]{1,20}|-",
    "scheme": r"[a-z]{2,8}|-",
    "time_local": r"\d\d?/\w{3}/\d{4}:\d\d:\d\d:\d\d(?:[.,]\d{1,9})?(?: [-+]\d{4})?",
    "time_iso8601": r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,9})?(?:Z|[-+]\d\d:?\d\d)?",
    "msec": r"\d{1,12}\.\d{3}",
}
_APACHE = dict(
    pair.split("=")
    for pair in """
        a=remote_addr A=server_addr b=body_bytes_sent B=body_bytes_sent D=request_time f=request_filename h=remote_host
        H=server_protocol I=request_length k=keepalives l=ident L=log_id m=request_method O=bytes_sent p=server_port
        P=pid q=query_string r=request R=handler s=status S=transferred T=request_time u=remote_user U=uri
        v=server_name V=vhost X=connection_status i=http_{} o=sent_http_{} C=cookie_{} e={} n={} x={} c={} M={}
    """.split()  # noqa: SIM905
)
_STRFTIME = {
    "Y": ("year", r"\d{4}"),
    "y": ("short_year", r"\d\d"),
    "m": ("month", r"\d\d?"),
    **dict.fromkeys("bBh", ("month", r"[A-Za-z]{3,9}")),
    **dict.fromkeys("de", ("day", r" ?\d\d?")),
    **dict.fromkeys("HIkl", ("hour", r" ?\d\d?")),
    "M": ("minute", r"\d\d"),
    "S": ("second", r"\d\d"),
    "p": ("half", r"[AaPp][Mm]"),
    "z": ("zone", r"[-+]\d\d:?\d\d"),
    "Z": ("zone_name", r"[-+\w]{1,6}"),
    **dict.fromkeys("aA", ("weekday", r"[A-Za-z]{3,9}")),
    "s": ("epoch", r"\d{1,12}"),
}
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%D": "%m/%d/%y", "%R": "%H:%M", "%r": "%I:%M:%S %p"}
_WHOLE_TIMES = {
    "sec": ("epoch", r"\d{1,12}"),
    "msec": ("epoch", r"\d{13}"),
    "usec": ("epoch", r"\d{16}"),
    "msec_frac": ("fraction", r"\d{3}"),
    "usec_frac": ("fraction", r"\d{6}"),
}
_NEEDED_WHOLE = ("request", "request_method", "request_uri", "uri")
_WORD = re.compile(r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)"|#.*|([^\s;]+)|;(?=\s|$)""")
_PLACE_OF_THE_FORMAT = {"logformat": 1, "customlog": 2, "globallog": 2}
_HOW = "paste nginx's log_format or Apache's LogFormat, with its $variables or %directives"


class Field(NamedTuple):
    """`shape` is a pattern for what a field holds, if that is known. `trailer` may end it, and is no part of it."""

    name: str
    shape: str | None = None
    trailer: str = ""


Token = str | Field


def tokens_of(pasted: str, shapes: Mapping[str, str] | None = None) -> list[Token]:
    """Split a format into texts and fields. `shapes` go before the usual ones, and a bad format raises ValueError.

    >>> [each if isinstance(each, str) else each.name for each in tokens_of(r'LogFormat "%h %t \\"%r\\"" short')]
    ['remote_host', ' [', 'time_local', '] "', 'request', '"']
    """
    if len(pasted) > _LONGEST:
        raise ValueError(f"is over {_LONGEST:,} characters long; {_HOW}, and nothing else")
    text = _unwrapped(pasted)
    tokens: list[Token] = []
    for token in _nginx(text) if re.search(r"\$[{\w]", text) else _apache(text):
        if isinstance(token, str) and tokens and isinstance(tokens[-1], str):
            tokens[-1] += token
        elif isinstance(token, Field) and shapes:
            tokens.append(token._replace(shape=shapes.get(token.name, token.shape)))
        elif token:
            tokens.append(token)
    if not any(isinstance(token, Field) for token in tokens):
        raise ValueError(f"has no fields; {_HOW}, and not its name")
    return _named_apart(tokens)


def _unwrapped(pasted: str) -> str:
    """Take off the directive's word, name and quotes. Text that only has quotes in it stays as it is."""
    text = re.sub(r"\\\r?\n", "", pasted.strip())
    words = list(takewhile(lambda word: word[0] != ";", _WORD.finditer(text)))
    # Apache's conditions say when a line is written, and nothing of its layout.
    words = [each for each in words if each.lastindex and not each[each.lastindex].startswith(("expr=", "env="))]
    pieces = [each[each.lastindex or 0] for each in words]
    quoted = [each[each.lastindex] for each in words if each.lastindex in (1, 2)]
    directive = words[0][0].lower() if words else ""
    if directive in _PLACE_OF_THE_FORMAT:
        text = "".join(pieces[_PLACE_OF_THE_FORMAT[directive] :][:1])
    elif directive == "log_format" or (quoted and text.endswith(";") and "'" in text):
        # nginx joins all that follows the name and `escape=`, quoted or not.
        text = "".join(
            each[each.lastindex or 0] for each in dropwhile(lambda word: word[3] and "$" not in word[3], words)
        )
    elif quoted and not any(re.search("[$%]", each[3] or "") for each in words):
        text = "".join(quoted) if len(quoted) == 1 or "'" in text or '\\"' in text else text
    escapes = {"t": "\t", "n": "\n"}
    text = re.sub(r"""\\([tn"'\\])""", lambda escape: escapes.get(escape[1], escape[1]), text).strip(" \r\n")
    if "\n" in text:
        raise ValueError(f"has several lines; {_HOW}, and with the quotes that it has there")
    return text


def _field(name: str) -> Field:
    return Field(name, _SHAPES.get(name))


def _nginx(text: str) -> Iterator[Token]:
    pieces = re.split(r"(\$(?:request_|document_)?uri\$is_args\$(?:args|query_string)\b|\$\{\w+\}|\$\w+)", text)
    for at, piece in enumerate(pieces):
        if at % 2 == 0:
            yield piece
        else:  # nginx writes a dash for arguments that are not there.
            yield Field("request_uri", trailer="-") if "$is_args" in piece[1:] else _field(piece.strip("${}").lower())


def _apache(text: str) -> Iterator[Token]:
    pieces = re.split(r"(%U%q|%%|%[<>!\d,]*(?:\{[^}]*\})?[<>]?(?:\^..|.|$))", text)
    for at, piece in enumerate(pieces):
        letter, argument = piece[-1:], piece.partition("{")[2].partition("}")[0]
        if at % 2 == 0 or piece == "%%":
            yield piece.replace("%%", "%")
        elif piece == "%U%q":
            yield Field("request_uri")
        elif "^" in piece[-3:]:
            yield Field(f"other_{piece[-2:].lower()}")
        elif letter == "t":
            yield from _time(re.sub(r"^(?:begin|end)(?::|$)", "", argument))
        elif letter not in _APACHE:
            raise ValueError(f"has {shown(piece)}, which Apache's LogFormat does not know; {_HOW}")
        elif letter == "s" and ">" not in piece and "%>s" in text:
            yield Field("first_status", _SHAPES["status"])
        elif letter in ("D", "T"):
            unit = "us" if letter == "D" else argument if argument in ("ms", "us") else "s"
            yield Field(f"request_time_{unit}", _SHAPES["request_time"])
        elif letter == "a" and argument:  # This is the connection's own peer.
            yield _field("remote_ip")
        else:
            yield _field(_APACHE[letter].format(re.sub(r"\W", "_", argument.lower())) or "other")


def _time(spelling: str) -> Iterator[Token]:
    if not spelling:
        yield from ("[", _field("time_local"), "]")
        return
    for short, long in _SHORTHANDS.items():
        spelling = spelling.replace(short, long)
    for piece in re.split(r"(%.)", spelling):
        if known := _WHOLE_TIMES.get(piece) or (piece.startswith("%") and _STRFTIME.get(piece[1:])):
            yield Field(TIME_PIECE + known[0], known[1])
        elif piece.startswith("%"):
            raise ValueError(f"has a time with {piece}, which ccemu cannot read; write that field as %{{other}}n")
        else:
            yield piece


def _named_apart(tokens: list[Token]) -> list[Token]:
    """Each field gets a name of its own, and must be told from the next."""
    found: list[Token] = []
    seen: Counter[str] = Counter()
    for token, following in zip(tokens, [*tokens[1:], ""], strict=True):
        if isinstance(token, Field):
            if isinstance(following, Field) and token.shape is None and following.shape is None:
                if token.name.endswith(("host", "server_name")):
                    token = token._replace(shape=r'[^/\s"]*+')
                elif token.name in _NEEDED_WHOLE or following.name in _NEEDED_WHOLE:
                    raise ValueError(
                        f"has nothing between {token.name} and {following.name}, so they cannot be told apart; "
                        "write them as one field"
                    )
            seen[token.name] += token.name != "_"
            token = token._replace(name=f"{token.name}_{seen[token.name]}") if seen[token.name] > 1 else token
        found.append(token)
    return found
