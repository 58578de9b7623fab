"""JSON with an object for each request, one in each line or all in an array. Nested keys are joined with a point."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from emulator.inputs.logs.columns import LINE_TIME, candidates, has_a_role, positions
from emulator.inputs.logs.line_format import PREFIX
from emulator.inputs.logs.products import is_product_column
from emulator.inputs.logs.roles import Cells, named_roles
from emulator.inputs.logs.source import LONGEST_LINE, LogRows, Source, in_batches
from emulator.inputs.logs.table import TableReader

Object = dict[str, Any]

# Numbers stay as they are written, so that long ids and times lose no digits.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)
_OBJECT_START = re.compile(rf"{PREFIX}?\s*(?=\{{)")
_AFTER_ANY_TEXT = re.compile(r'.{0,1000}?(?=\{\s*")')
_TIME_IN_TEXT = re.compile(r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z| ?[-+]\d\d:?\d\d)?|^\d{10}\.\d+")
# A document is an array, or objects that are spread over several lines.
_DOCUMENT_START = re.compile(r'\s*(?:\[\s*(?:\{|\]\s*(?:\[|$))|\{\s*\n\s*")')
_BETWEEN = re.compile(r"[\s,\[\]]*")
_STRING_OR_ODD_VALUE = re.compile(r'("(?:[^"\\]++|\\.)*+"?)|:\s*+(-|0\d++|)(?=\s*+[,}])')


class JsonObjects(TableReader):
    title = "JSON Lines"
    has_other_records = True

    @classmethod
    def suits(cls, source: Source) -> bool:
        if _DOCUMENT_START.match(source.opening):
            return True
        starts = [_OBJECT_START.match(line) is not None for line in source.top_data]
        return any(starts) and (source.top_data[0].lstrip().startswith("{") or 2 * sum(starts) >= len(starts))

    def rows(self) -> Iterator[LogRows]:
        is_document = _DOCUMENT_START.match(self.source.opening)
        self.title = "a JSON array" if is_document else self.title
        keys: list[str] = []
        sample: list[Object] = []
        for batch in in_batches(self._in_a_document()) if is_document else self._in_lines():
            numbers, objects = [number for number, _ in batch], [each for _, each in batch]
            # Not every object need have every key. The first many name the columns, and later ones can add a role.
            known = set(keys)
            new = [key for key in dict.fromkeys(chain.from_iterable(objects)) if key not in known]
            if new := [key for key in new if not sample or has_a_role(key) or is_product_column(key)]:
                keys = keys + new
                self.use(keys, numbers[0])
                self.roles(_cells_of(keys, sample + objects))
                sample = sample or objects
            yield self.take(numbers, _cells_of(keys, objects))

    def _in_lines(self) -> Iterator[list[tuple[int, Object]]]:
        for batch in self.source.batches():
            yield [(number, found) for number, line in batch if (found := self._object(number, line)) is not None]

    def _object(self, number: int, line: str) -> Object | None:
        start = None if line.startswith("{") else _OBJECT_START.match(line) or _AFTER_ANY_TEXT.match(line)
        text = line[start.end() :] if start else line
        try:
            try:
                value = _DECODER.decode(text)
            except ValueError:
                value = _DECODER.decode(_STRING_OR_ODD_VALUE.sub(_mended, text.rstrip().removesuffix(",")))
            if isinstance(value, dict):
                if start and (time := _TIME_IN_TEXT.search(start[0])):
                    value[LINE_TIME] = time[0]
                return flat(value) if text.count("{") > 1 else value
            cause = "it is another value"
        except (ValueError, RecursionError) as error:
            cause = _cause(error)
        self.source.unread(number, line, f"this is no JSON object ({cause})", "write one whole object in each line")
        return None

    def _in_a_document(self) -> Iterator[tuple[int, Object]]:
        """Without lines to go by, there is no place to go on from after damage, so any is refused."""
        source, texts = self.source, self.source.texts()
        text, at, line, depth = "", 0, 1, 0
        while True:
            between = gap[0] if (gap := _BETWEEN.match(text, at)) else ""
            at, line = at + len(between), line + between.count("\n")
            depth += between.count("[") - between.count("]")
            try:
                value, end = _DECODER.raw_decode(text, at)
                found = flat(value) if isinstance(value, dict) else None
            except (ValueError, RecursionError) as error:
                if len(text) - at < LONGEST_LINE and (more := next(texts, None)) is not None:
                    text, at = text[at:] + more, 0
                    continue
                if source.shared.cut_short or (at == len(text) and not depth):
                    return
                cause = "the array is not closed" if at == len(text) else _cause(error)
                raise source.error(line, f"this is no JSON object ({cause}); fetch or write the file again") from None
            if found is None:
                raise source.error(line, "this is no JSON object; give an array with an object for each request")
            yield line, found
            at, line = end, line + text.count("\n", at, end)


class JsonAfterText(JsonObjects):
    """A program's own log has a time, a level and the like before each object, and other messages between them."""

    @classmethod
    def suits(cls, source: Source) -> bool:
        """A table with a cell of JSON does not suit. It has a header, or is read by positions."""
        starts = [(line, _AFTER_ANY_TEXT.match(line)) for line in source.top_data if line.rstrip().endswith("}")]
        requests = sum(names_a_file(list(object_in(line[start.end() :])), source) for line, start in starts if start)
        if not requests or any(map(positions, source.options.columns.values())):
            return False
        words = re.split(r'[\s,;|"]+', source.top_data[0])
        is_header = "{" not in source.top_data[0] and candidates(words, "time") and names_a_file(words, source)
        return not is_header and requests >= min(len(source.top_data) / 2, 5)

    def rows(self) -> Iterator[LogRows]:
        self.source.has_other_messages = True
        return super().rows()


def _mended(found: re.Match[str]) -> str:
    r"""Without escape=json, nginx writes \x22 in strings. It writes a bare dash, or nothing, for a missing number."""
    if found[1] is None:
        return f':"{found[2]}"'
    return re.sub(r"\\.", lambda escape: "\\\\x" if escape[0] == "\\x" else escape[0], found[1])


def _cause(error: Exception) -> str:
    return str(getattr(error, "msg", "it is nested too deeply")).removesuffix(" at").removesuffix(" starting")


def flat(value: Object, prefix: str = "") -> Object:
    found: Object = {}
    for key, item in value.items():
        if isinstance(item, dict):
            found |= flat(item, f"{prefix}{key}.")
        else:
            found[prefix + key] = item
    return found


def object_in(text: str) -> Object:
    """Return the object that the text is, with its keys flattened, or an empty one."""
    try:
        return flat(value) if isinstance(value := _DECODER.decode(text), dict) else {}
    except (ValueError, RecursionError):
        return {}


def names_a_file(keys: Sequence[str], source: Source) -> bool:
    return "file" in named_roles(keys, source.options)


def _cells_of(keys: list[str], objects: list[Object]) -> Cells:
    return lambda place: [text_of(each.get(keys[place])) for each in objects]


def text_of(value: Any) -> str:
    """A list, such as the values of a header, has commas between them."""
    if isinstance(value, str):
        return value
    return "" if value is None else ", ".join(map(str, value)) if isinstance(value, list) else str(value)
