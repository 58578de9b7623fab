"""Scenario values as people write them. Each parser raises ValueError with the rest of "KEY: VALUE ..."."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

from emulator.bit_rates import Bandwidth
from emulator.errors import InputError, nearest
from emulator.formulas.names import exact, memory_in_files
from emulator.inputs.data_frame import HeldLog, held_log, is_frame
from emulator.inputs.log_format import tokens_of

_QUANTITY = re.compile(r"([-+]?[\d.][\d.,_]*(?:[eE][-+]?\d+)?(?:/\d+)?)\s*(.*)")
_PREFIXES = {"": 1} | {
    letter + suffix: base ** (power + 1)
    for power, letter in enumerate("kmgt")
    for suffix, base in (("", 1000), ("i", 1024))
}
_BYTES = {prefix + unit: size for prefix, size in _PREFIXES.items() for unit in ("", "b", "byte", "bytes")}
_BIT_RATES = {
    prefix + unit: size * bits
    for prefix, size in _PREFIXES.items()
    for unit, bits in dict.fromkeys(("", "bit", "bit/s", "bits/s", "bps"), 1).items() | {("byte/s", 8), ("bytes/s", 8)}
}
_SECONDS = {
    name: Fraction(seconds)
    for names, seconds in [
        ("ns", "1e-9"),
        ("us µs μs", "1e-6"),
        ("ms msec millisecond milliseconds", "1e-3"),
        ("s sec secs second seconds", "1"),
        ("min mins minute minutes", "60"),
        ("h hr hrs hour hours", "3600"),
        ("d day days", "86400"),
        ("w week weeks", "604800"),
    ]
    for name in names.split()
} | {"": Fraction(1)}
_LONGEST = 10**10

FROM_THE_LOG = "log"
STANDARD_INPUT = "-"
IN_BYTES = " B"
# A cache size is in files, or is text that ends in % or in IN_BYTES.
CacheSize = Fraction | str


def _number(text: str) -> Fraction | None:
    # 1,000,000 can only be a million. 1,500 could be either, so it is refused.
    grouped = re.fullmatch(r"\d{1,3}(,\d{3}){2,}", text)
    return exact((text.replace(",", "") if grouped else text).replace("_", ""))


def _quantity(value: Any, units: dict[str, Any]) -> Fraction | None:
    match = _QUANTITY.fullmatch(str(value).strip())
    number = _number(match[1]) if match else None
    unit = units.get(match[2].lower().replace(" ", "")) if match else None
    return None if number is None or unit is None else number * Fraction(unit)


def whole(least: int, most: int) -> Callable[[Any], int]:
    def parse(value: Any) -> int:
        number = _number(str(value).strip())
        if number is None or number.denominator != 1 or not least <= number <= most:
            raise ValueError(f"will not do; give a whole number from {least} to {most:,}")
        return int(number)

    return parse


def _bytes(value: Any) -> Fraction | None:
    text = str(value).strip()
    if re.search(r"\d\s*[KMGT]i?b$", text):
        raise ValueError(f"could be bits or bytes; for bytes write {text[:-1]}B")
    return _quantity(text, _BYTES)


def size(value: Any) -> int | str:
    if str(value).strip().lower() == FROM_THE_LOG:
        return FROM_THE_LOG
    count = _bytes(value)
    if count is None or not 1 <= count <= 1 << 40 or (count.denominator != 1 and count < 1000):
        raise ValueError('is no file size; give whole bytes from 1 to "1 TiB", such as 4096, "1 MB" or "1 MiB"')
    return round(count)


def memory(value: Any) -> CacheSize | tuple[CacheSize, ...]:
    """Parse one cache size, or one for each cache."""
    if isinstance(value, str):
        value = [value] if _bytes_of_cache(value) else re.split(r"[,;]", value.strip().strip("[]()").strip(" ,"))
        sizes = tuple(_cache_size(item.strip()) for item in value)
        return sizes if len(sizes) > 1 else sizes[0]
    if isinstance(value, Iterable) and (listed := list(value)):
        return tuple(map(_cache_size, listed))
    return _cache_size(value)


def mirror_memory(value: Any) -> CacheSize:
    with suppress(InputError):
        if not isinstance(size := memory(value), tuple):
            return size
    raise ValueError('is no cache size; give one for all mirrors: files as "3/10" or 0.3, "10%", or "2 GB"')


def _bytes_of_cache(value: Any) -> Fraction | None:
    """A size is in bytes only with a unit that names them: a bare number is files, and `2k` could be either."""
    return _bytes(value) if re.search(r"(?i)b(ytes?)?$", str(value).strip()) else None


def _cache_size(value: Any) -> CacheSize:
    if (count := _bytes_of_cache(value)) is not None and count >= 0:
        return f"{round(count)}{IN_BYTES}"
    if re.fullmatch(r"(?i)[\d.]+\s*[kmgt]i?", str(value).strip()):
        raise ValueError('could be files or bytes; write the number of files in full, or bytes as in "2 GB"')
    in_files = memory_in_files(value, 1)
    return str(value).replace(" ", "") if str(value).strip().endswith("%") else in_files


def bit_rate(value: Any) -> float:
    # Case carries meaning: MB/s and MBps are bytes, and Mb/s and Mbps are bits.
    text = str(value).strip()
    if re.search(r"(?:BPS|B/S|(?<![kKMGT])(?<![kKMGT]i)b/s)$", text):
        raise ValueError('could be bits or bytes; write "Mbit/s" or "MB/s"')
    text = re.sub(r"b(?:/s|/sec)$", "bit/s", re.sub(r"B(?:/s|/sec|ps)$", "byte/s", text))
    rate = _quantity(text, _BIT_RATES)
    if rate is None or not 1 <= rate <= 1e18:
        raise ValueError('is no bandwidth; give bits a second, such as "100 Mbit/s"')
    return float(rate)


def bitrate(value: Any) -> float:
    try:
        return bit_rate(value)
    except ValueError as error:
        raise ValueError(str(error).replace("bandwidth", "bitrate").replace("100 Mbit/s", "5 Mbit/s")) from None


def bit_rates(value: Any) -> Bandwidth:
    """Parse one speed, one for each user, or speeds by name."""
    if isinstance(value, Mapping):
        return _named_speeds(value.items())
    if isinstance(value, str) and "=" in value:
        return _named_speeds(item.rsplit("=", 1) for item in re.split("[,;]", value.strip().strip("{}").strip(" ,")))
    if isinstance(value, list | tuple) and value and all(isinstance(item, list | tuple) for item in value):
        return _named_speeds(value)
    if isinstance(value, str):
        text = value.strip().strip("[]()").strip(" ,")
        start = _QUANTITY.fullmatch(text)
        is_one = start and _number(start[1]) is not None and not re.search("[,;]", start[2])
        value = [text] if is_one else [item.strip(" \"'") for item in re.split("[,;]", text)]
        # 2,5 Mbit/s may have a decimal comma, and in 25,100 Mbit/s the unit may be meant for both.
        if len({item[-1:].isdecimal() for item in value}) > 1 or re.fullmatch(r"\d+,\d{3}", text):
            raise ValueError("could be one speed or a list; write decimals with a point, and each speed with its unit")
    listed = list(value) if isinstance(value, Iterable) else []
    return tuple(map(bit_rate, listed)) if len(listed) > 1 else bit_rate(listed[0] if listed else value)


def _named_speeds(listed: Iterable[Any]) -> tuple[tuple[str, float], ...]:
    pairs = [[str(part).strip().strip("\"'") for part in pair] for pair in listed]
    if not pairs or any(len(pair) != 2 or not pair[0] for pair in pairs) or len(dict(pairs)) < len(pairs):
        raise ValueError('will not do; give each name once, with its speed, as in "oslo=1Mbit/s,*=100Mbit/s"')
    return tuple((name, bit_rate(speed)) for name, speed in pairs)


def _check_time_unit(value: Any) -> None:
    if re.search(r"(?i)[\d/]\s*m$", str(value).strip()):
        raise ValueError('could be minutes, milliseconds or months; write "min", "ms" or "days"')


def duration(value: Any) -> float:
    _check_time_unit(value)
    seconds = _quantity(value, _SECONDS)
    if seconds is None or not 0 <= seconds <= _LONGEST:
        raise ValueError('is no length of time; give seconds, or a unit as in "5 ms", "2 min" or "30 days"')
    return float(seconds)


def span(value: Any) -> float:
    if (seconds := duration(value)) < 0.001:
        raise ValueError('is too short; give at least "1 ms"')
    return seconds


def share(value: Any) -> float:
    part = _quantity(value, {"": 1, "%": Fraction(1, 100)})
    if part is None or not 0 <= part <= 1:
        raise ValueError('is no share; give 0 to 1, such as 0.3 or "30%"')
    return float(part)


def warmup(value: Any) -> str:
    """Parse a warm-up into a form like "20%" of the rows, or "3600 s". A bare number below 1 is a share."""
    share = _quantity(value, {"": 1, "%": Fraction(1, 100)})
    if share is not None and (share <= 1 or str(value).strip().endswith("%")):
        if not 0 < share < 1:
            raise ValueError('will not do; give a share between 0 and 1, such as "20%", or a time such as "1 s"')
        return f"{float(100 * share):.12g}%"
    return f"{duration(value):.15g} s"


def frequency(value: Any) -> float:
    _check_time_unit(value)
    rate = _quantity(value, {"/" + name: 1 / seconds for name, seconds in _SECONDS.items()} | {"": 1})
    if rate is None or not 1e-8 <= rate <= 1e12:
        raise ValueError('is no arrival rate; give users a second above 0, such as 10 or "100/h"')
    return float(rate)


def run_length(value: Any) -> float:
    length = _quantity(value, {"": 1})
    if length is None or not 1 <= length <= 1000:
        raise ValueError("will not do; give the mean number of datagrams lost in a row, from 1 to 1000")
    return float(length)


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return re.split(r"\s*[,;]\s*|\s+", value.strip().strip("[]()").strip(" ,"))
    return list(value) if isinstance(value, Iterable) else [value]


def losses(value: Any) -> float | tuple[float, ...]:
    """Parse one probability, or one for each user."""
    listed = _items(value.replace(" %", "%") if isinstance(value, str) else value)
    shares = [_quantity(item, {"": 1, "%": Fraction(1, 100)}) for item in listed]
    chances = tuple(float(share) for share in shares if share is not None and 0 <= share <= 1)
    if not chances or len(chances) < len(shares):
        raise ValueError('is no probability; give 0 to 1, such as 0.05 or "5%", or a list with one for each user')
    return chances if len(chances) > 1 else chances[0]


def caches(most: int) -> Callable[[Any], int | tuple[int, ...]]:
    """Make a parser for a number of caches, or for how many users each has."""

    def parse(value: Any) -> int | tuple[int, ...]:
        if isinstance(value, str) and re.fullmatch(r"\d+,0\d\d", value.strip()):
            raise ValueError("could be one number or a list; leave the thousands comma out")
        counts = tuple(map(whole(1, most), _items(value)))
        if not counts or sum(counts) > most:
            raise ValueError(f"will not do; give a number of caches, or each one's users, {most:,} at most in all")
        return counts if len(counts) > 1 or isinstance(value, list | tuple) else counts[0]

    return parse


def law(value: Any) -> str | None:
    """Return `uniform` or `zipf:EXPONENT` in its usual spelling, if the value is one."""
    word = value.strip().lower().replace(" ", "") if isinstance(value, str) else ""
    if word.startswith("zipf:") and (exponent := exact(word[5:])) is not None and 0 <= exponent <= 100:
        return f"zipf:{float(exponent)}"
    return word if word == "uniform" else None


def popularity(value: Any) -> str | tuple[tuple[str, float], ...]:
    """Parse a law, the path of a table, or the table itself."""
    advice = 'give "uniform", "zipf:0.8", a table of names and counts, or a file of one'
    if isinstance(value, str | os.PathLike):
        if not law(value) and re.match(r"(?i)\s*(zipf\s*(:|$)|worst\s*$|[\d,\s]+$)", str(value)):
            raise ValueError(f"will not do; {advice}")
        return law(value) or text(value)
    try:
        table = tuple(
            (str(name), float(count)) for name, count in (value.items() if isinstance(value, Mapping) else value)
        )
    except (TypeError, ValueError):
        raise ValueError(f"will not do; {advice}") from None
    if not all(0 <= count < float("inf") for _, count in table) or not any(count for _, count in table):
        raise ValueError("will not do; give counts of 0 or more, and one above 0")
    return table


def demands(value: Any) -> str | tuple[int, ...]:
    if isinstance(value, str) and (word := "worst" if value.strip().lower() == "worst" else law(value)):
        return word
    files = [exact(item) for item in _items(value)]
    numbers = tuple(int(file) for file in files if file is not None and file.denominator == 1)
    if not numbers or len(numbers) < len(files):
        raise ValueError('will not do; give "worst", "uniform", "zipf:0.8", or a list of files such as 1,1,2')
    return numbers


def one_of(*choices: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        word = str(value).strip().lower()
        if word not in choices:
            raise ValueError(f"is unknown; {nearest(word, choices)}")
        return word

    return parse


def text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise ValueError("will not do; give text in quotes")
    return os.path.expanduser(os.fspath(value))


def paths(value: Any) -> str | tuple[str, ...]:
    """Parse one path, or a list. A data frame stands for a path."""
    if isinstance(value, HeldLog) or is_frame(value):
        return value if isinstance(value, HeldLog) else held_log(value)
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        return text(value)
    if not (listed := tuple(map(text, sorted(value) if isinstance(value, set | frozenset) else value))):
        raise ValueError("will not do; give at least one file")
    return listed if len(listed) > 1 else listed[0]


def log_format(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("will not do; give text in quotes")
    tokens_of(value)
    return value


def segment_pattern(value: Any) -> str:
    advice = 'give one with {title} and {number}, such as "/{title}/*/seg{number}.ts"'
    try:
        if isinstance(value, str) and {"title", "number"} <= compiled_pattern(value).groupindex.keys():
            return value
    except re.error as error:
        raise ValueError(f"is no pattern ({error.msg}); {advice}") from None
    raise ValueError(f"will not do; {advice}")


def compiled_pattern(pattern: str) -> re.Pattern[str]:
    """A pattern with named groups is a regular expression. Any other matches the end of a path, from a slash on."""
    if re.search(r"\(\?P?<title>", pattern):
        return re.compile(re.sub(r"\(\?<(?=\w)", "(?P<", pattern))
    fields = {"{title}": "(?P<title>.+?)", "{number}": r"(?<![0-9])(?P<number>[0-9]+)", "*": "[^/]*"}
    parts = re.split(r"(\{title\}|\{number\}|\*)", pattern.removeprefix("/"))
    return re.compile("(?:^/?|/)" + "".join(fields.get(part) or re.escape(part) for part in parts) + "$")
