"""The `ccemu` command: one line for any error, and the exit status."""

import contextlib
import gc
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from emulator.cli import streams
from emulator.cli.arguments import parse
from emulator.cli.interruption import INTERRUPTED, interrupt
from emulator.errors import OUT_OF_MEMORY, InputError, RunError, shown
from emulator.report.units import printable


def main(argv: Sequence[str] | None = None) -> NoReturn:
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1":
        _start_again_in_utf8()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # OpenBLAS is unused here, and its threads slow the start.
    gc.set_threshold(200_000, 30, 30)  # Imports and users make many objects that all stay.
    streams.make_ready()
    signal.signal(signal.SIGINT, interrupt)
    status = execute(sys.argv[1:] if argv is None else argv)
    with contextlib.suppress(OSError):
        sys.stderr.flush()
    os._exit(status)  # All is written, and unloading gigabytes and a compiler takes a while.


def _start_again_in_utf8() -> None:
    """The C locale cannot spell a name outside ASCII, and Python settles that at its start. Output stays in ASCII."""
    os.environ.setdefault("PYTHONIOENCODING", "ascii")
    os.environ["PYTHONUTF8"] = "1"
    with contextlib.suppress(OSError):
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


def execute(argv: Sequence[str]) -> int:
    try:
        with streams.checked_output():
            return _dispatch(argv)
    except KeyboardInterrupt:
        return _complain("interrupted", INTERRUPTED)
    except BrokenPipeError:
        return 1
    except InputError as error:
        return _complain(error, 2)
    except RunError as error:
        return _complain(error, 1)
    except UnicodeEncodeError as error:
        return _complain(
            f"{shown(error.object)} cannot be spelled in this locale's {error.encoding}; set PYTHONUTF8=1", 2
        )
    except MemoryError:
        return _complain(OUT_OF_MEMORY, 1)
    except OSError as error:
        return _complain(f"cannot use {error.filename}: {error.strerror}", 2) if error.filename else _complain(error, 1)


def _dispatch(argv: Sequence[str]) -> int:
    arguments = parse(argv)
    if arguments.command == "theory":
        from emulator.cli.theory import show_theory

        return show_theory(arguments)
    if getattr(arguments, "jobs", None) is not None and arguments.jobs < 1:
        raise InputError(f"jobs: {arguments.jobs} will not do; give 1 or more")
    from emulator.cli import log

    if arguments.command == "array":
        from emulator.cli.array import show_array as command
    elif arguments.command == "compile":
        from emulator.cli.compile import compile_kernels as command
    elif arguments.command == "join":
        from emulator.cli.join import join_server as command
    else:
        from emulator.cli import commands

        command = getattr(commands, arguments.command)
    with log.to_stderr():
        return command(arguments)


def _complain(message: object, status: int) -> int:
    with contextlib.suppress(OSError):
        print(f"ccemu: {printable(message)}", file=sys.stderr)
    return status
