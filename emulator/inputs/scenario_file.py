"""Scenario files: TOML, which is data and never code."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from emulator.errors import InputError, shown
from emulator.inputs.compressed import blocks_of
from emulator.inputs.data_frame import HeldLog
from emulator.inputs.own_array import in_a_file, spelled
from emulator.inputs.text import decoded, read_text
from emulator.inputs.values import STANDARD_INPUT

FORMAT = 1
MOST_BYTES = 16 << 20
_SHORT_KEYS = {"N": "files", "K": "users", "M": "memory"}
_BARE_VALUE = re.compile(r"""(\s*[\w-]+\s*=\s*)[“‘]?([^"'“”‘’\[\]{}#=]*[^"'“”‘’\[\]{}#=\s])[”’]?\s*(#.*)?""")


def key_name(key: str) -> str:
    return _SHORT_KEYS.get(key.strip(), key.strip().lower().replace("-", "_"))


def read_scenario(path: str | Path) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """Return the keys and the [sweep] table, if any, with paths made relative to the file."""
    text = read_text("scenario", path, MOST_BYTES, [])
    if not text.strip():
        raise InputError(f'scenario: {path} is empty; write keys in it, such as scheme = "gbc"')
    keys = _normalised(_parse(text, path), Path(path).parent)
    if (version := keys.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"format: {path} has format {shown(version)}, and this ccemu reads format {FORMAT}")
    sweep = keys.pop("sweep", None)
    if sweep is not None and not isinstance(sweep, dict):
        raise InputError(f"sweep: in {path} it must be a table; write [sweep] on a line of its own")
    return keys, None if sweep is None else _normalised(sweep, Path(path).parent)


def looks_like_a_scenario(path: str) -> bool:
    """Tell a scenario file by its name, or by a first line that sets a key or opens a table."""
    if path.lower().endswith(".toml") or not Path(path).is_file():
        return path.lower().endswith(".toml")
    with suppress(InputError):
        start = next(decoded("scenario", path, blocks_of("scenario", path), []))
        return re.match(r"(?:\s|#.*)*+(?:\[sweep\]|(?!sep=)[\w-]+\s*=)", start) is not None
    return False


def _parse(text: str, path: str | Path) -> dict[str, Any]:
    lines = text.replace("\u00a0", " ").split("\n")
    while True:
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except RecursionError:
            raise InputError(f"scenario: {path} is nested too deeply; keys take plain values and lists") from None
        except ValueError as error:
            place = re.search(r"at line (\d+)", str(error))
            number = min(int(place[1]), len(lines)) - 1 if place else len(lines) - 1
            # People write memory = 3/10 and file_size = 1 MB. Those can mean one thing only.
            bare = _BARE_VALUE.fullmatch(lines[number])
            if not bare or "overwrite" in str(error) or "\\" in bare[2]:
                raise InputError(
                    f"scenario: {path} is not valid TOML: {error}, in {shown(lines[number].strip())}; "
                    'write each key once, as key = "value"'
                ) from None
            lines[number] = f'{bare[1]}"{bare[2]}"'


def _normalised(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for written, value in table.items():
        key = key_name(written)
        if key in keys:
            raise InputError(f"{key}: it is given twice; keep one")
        listed = isinstance(value, list)
        keys[key] = [anchored(key, item, folder) for item in value] if listed else anchored(key, value, folder)
    return keys


def names_a_path(key: str, value: Any) -> bool:
    if not isinstance(value, str | Path):
        return key == "trace" and isinstance(value, list | tuple)
    if key == "popularity":
        return (
            not str(value).strip().lower().startswith(("zipf", "uniform", "worst")) or Path(value).suffix[1:].isalpha()
        )
    return key in ("library", "trace")


def anchored(key: str, value: Any, folder: Path) -> Any:
    """Return the value, with any relative path in it taken from `folder`."""
    if key == "trace" and isinstance(value, list | tuple):
        return tuple(anchored(key, str(each) if isinstance(each, Path) else each, folder) for each in value)
    if (
        not isinstance(value, str)
        or isinstance(value, HeldLog)
        or not value.strip()
        or (key == "trace" and value == STANDARD_INPUT)
    ):
        return value
    if key == "scheme" and (found := in_a_file(value)):
        return spelled(found[0], anchored("trace", found[1], folder))
    return str(folder / value) if names_a_path(key, value) and not value.startswith("~") else value
