"""Options that several commands have, and that are no scenario keys."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

from emulator.errors import InputError, shown
from emulator.inputs.key_file import read_key
from emulator.wire.auth import Key


def key_of(arguments: Namespace) -> Key:
    return read_key(arguments.key_file, encrypts=not arguments.no_encrypt)


def parsed(key: str, text: str | None, parse: Callable[[str], Any]) -> Any:
    try:
        return None if text is None else parse(text)
    except ValueError as error:
        raise InputError(f"{key}: {shown(text)} {error}") from None
