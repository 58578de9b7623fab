"""A scheme's class on the command line, as FILE.py:NAME. Only a flag can name one, since this runs the file."""

import re
import runpy
import sys
from pathlib import Path
from typing import Any

from emulator.errors import InputError

_IN_A_FILE = re.compile(r"(?i)\s*(?!pda:|[^=]*=\s*pda:)(.+\.py):(\w+)\s*")


def scheme_of(text: str) -> Any:
    """Return the class that the text names, or else the text."""
    if not (found := _IN_A_FILE.fullmatch(text)):
        return text
    from emulator.schemes.custom import Scheme

    path, name = Path(found[1]).expanduser(), found[2]
    if not path.is_file():
        raise InputError(f"scheme: there is no file {path}; check the path")
    sys.path.append(str(path.resolve().parent))  # The modules beside it must be found, here and in the workers.
    try:
        members = runpy.run_path(str(path), run_name="ccemu_own_scheme")
    except (Exception, SystemExit) as error:
        raise InputError(f"scheme: running {path} raised {type(error).__name__}: {error}") from None
    classes = {key: each for key, each in members.items() if isinstance(each, type) and Scheme in each.__mro__[1:]}
    if name not in classes:
        has = f"it has {', '.join(classes)}" if classes else "it has none"
        raise InputError(f"scheme: {path} has no subclass of emulator.Scheme called {name}; {has}")
    return classes[name]


def schemes_of(text: str | None) -> list[Any] | None:
    return None if text is None else [scheme_of(name) for name in text.split(",") if name.strip()]
