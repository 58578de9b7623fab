"""The errors that callers are expected to handle."""

from collections.abc import Iterable, Sequence

OUT_OF_MEMORY = "out of memory; lower file_size, files or users"


class InputError(ValueError):
    """Something the caller gave cannot be used. The message names the cause and the fix."""


class RunError(RuntimeError):
    """The input was fine, but the work could not be finished."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """Return advice for a mistyped name: the closest choice, or all of them."""
    from difflib import get_close_matches

    options = list(choices)
    swapped = [option for option in options if sorted(option) == sorted(word.lower())]
    close = get_close_matches(word.lower(), swapped or options, n=1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(options)}"


def shown(value: object) -> str:
    """Quote a user's value, and cut it short enough for a one-line message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def some_of(names: Sequence[str], most: int = 3) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
