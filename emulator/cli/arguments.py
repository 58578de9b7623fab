"""The command line's grammar. It imports little, so that `--help` answers at once."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from emulator.errors import InputError, nearest, shown
from emulator.version import __version__

_COMMANDS = {
    "run": "one emulation",
    "compare": "does coding beat the cache that you would deploy? Several schemes on the same requests",
    "size": "the narrowest link, the smallest cache or the most viewers: with coding, without it, and with unicast",
    "decode": "rebuild one user's files from its cache file and the broadcast alone",
    "check": "try a scheme on every demand by rank, and set its worst and mean rate beside the bounds",
    "theory": "every rate and bound at one point, or with --out against the cache size",
    "array": "check a placement delivery array without running it, or print the best built-in one",
    "sweep": "a grid of runs, with statistics and plots",
    "figures": "the paper's four plots, with measured points",
    "serve": "a server on a real network",
    "join": "one user on a real network",
    "report": "a server's report, made again from its --out folder",
    "compile": "compile all loops now, as for a container or a read-only install",
}
_SHORT_FLAGS = {"files": "-N", "users": "-K", "memory": "-M"}
_OWN_SCHEMES = "schemes: names, pda:PATH, LABEL=pda:PATH or FILE.py:CLASS"
_EPILOG = "Exit status: 0 all verified, 1 a request or a check failed, 2 bad input, 130 interrupted."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def _folder(text: str) -> Path:
    if text == "-":
        raise argparse.ArgumentTypeError(
            "it is a folder, so - cannot be standard output; for a folder of that name, give ./-"
        )
    return Path(text)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    top = _Parser(prog="ccemu", description="A network emulator for coded caching.", epilog=_EPILOG)
    top.add_argument("--version", action="version", version=f"ccemu {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    parsers = {
        name: commands.add_parser(name, help=text, description=text, epilog=_EPILOG, allow_abbrev=False)
        for name, text in _COMMANDS.items()
    }
    if argv and argv[0] in parsers:
        _add_arguments(argv[0], parsers[argv[0]])
    arguments, unknown = top.parse_known_args(_with_the_scenario_first(argv) or ["--help"])
    if unknown and unknown[0].startswith("-"):
        flags = [flag for flag in parsers[arguments.command]._option_string_actions if "_" not in flag]
        raise InputError(f"{shown(unknown[0])} is no option of ccemu {arguments.command}; {nearest(unknown[0], flags)}")
    if unknown:
        raise InputError(f"{shown(unknown[0])} is one argument too many; put quotes around a value with spaces")
    if logs := getattr(arguments, "trace", None):
        *overridden, arguments.trace = logs
        if overridden:
            print(
                "ccemu: only the last --trace counts; for one log in several files, write --trace A B", file=sys.stderr
            )
    return arguments


def _with_the_scenario_first(argv: Sequence[str]) -> list[str]:
    """`--trace` takes all the words that a shell makes of `*.log`, but a scenario file may follow them too."""
    flag_at = 0
    for at, word in enumerate(argv):
        if word.startswith("-") and word != "-":
            flag_at = at
        elif argv[flag_at] == "--trace" and at > flag_at + 1:
            from emulator.inputs.scenario_file import looks_like_a_scenario

            if looks_like_a_scenario(word):
                return [argv[0], word, *argv[1:at], *argv[at + 1 :]]
    return list(argv)


def _add_arguments(command: str, parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _add_own_arguments(command, add)
    if command in ("run", "check", "compare", "size", "serve", "sweep"):
        add(
            "scenario",
            nargs=None if command == "sweep" else "?",
            type=Path,
            metavar="SCENARIO.toml",
            help="flags override it",
        )
        _add_scenario_keys(parser)
    if command in ("run", "check", "compare", "size", "serve", "sweep", "theory", "figures", "decode"):
        add(
            "--out",
            type=_folder,
            required=command in ("figures", "decode"),
            metavar="DIR",
            help="the folder to write to",
        )
    if command in ("run", "check", "compare", "size", "serve", "theory", "array", "report"):
        add("--json", action="store_true", help="print one JSON document and nothing else")
    if command in ("sweep", "compare", "size", "figures", "compile"):
        add("--jobs", type=int, metavar="J", help="runs at a time (default: the cores)")
    if command in ("sweep", "compare", "size"):
        usual = {"sweep": "the file's", "compare": "10, or 3 for a log or for viewers", "size": "3"}[command]
        add("--repeats", metavar="R", help=f"runs at each point, each with its own seed (default: {usual})")
        add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    if command in ("run", "serve", "join", "decode"):
        add("--key-file", type=Path, metavar="FILE", help="the shared secret, which authenticates and encrypts")
    if command in ("run", "serve", "join"):
        add("--no-encrypt", action="store_true", help="let the key only authenticate; both sides must give this")


def _add_own_arguments(command: str, add: Callable[..., object]) -> None:
    if command == "run":
        add("--explain", action="store_true", help="print a small system's caches and packets, and how users decode")
    elif command == "check":
        add(
            "--max-demands",
            "--max_demands",
            metavar="D",
            help="of more demands, try a sample of so many (default: all of up to 100,000, else 10,000)",
        )
    elif command == "compare":
        add("--schemes", metavar="A,B", help=f"{_OWN_SCHEMES} (default: those that suit the scenario)")
    elif command == "size":
        add("--find", default="bandwidth", metavar="WHAT", help="bandwidth (the default), memory or viewers")
        add(
            "--max-stall",
            "--max_stall",
            metavar="LIMIT",
            help="share of the time watched (default: 0.1%%); without segment, a time that 95%% of the waits stay "
            "within (default: twice max_wait)",
        )
        add("--schemes", metavar="A,B", help=f"coded {_OWN_SCHEMES} (default: those that suit the scenario)")
    elif command == "sweep":
        add("--schemes", metavar="A,B", help=f"an axis of {_OWN_SCHEMES}")
    elif command == "array":
        add("file", nargs="?", metavar="FILE", help="the array to check: CSV, LaTeX, Markdown or a literal")
        add("-K", "--users", help="in place of a file: the number of users")
        add("-M", "--memory", help="cache size in files: 3/10, 0.3 or 10%%")
        add("-N", "--files", help="number of files (default: K)")
        add("--max-pieces", "--max_pieces", metavar="P", help="a budget of pieces (default: 1024)")
        add("--format", choices=("csv", "latex"), help="how the built-in array is printed (default: csv)")
        for form in ("csv", "latex"):
            add(f"--{form}", dest="format", action="store_const", const=form, help=f"the same as --format {form}")
        add("--antennas", default=1, metavar="L", help="the array is for so many (default: 1)")
    elif command == "decode":
        add("cache", type=Path, help="a file such as caches/user-1.bin")
        add("broadcast", type=Path, help="broadcast.bin, or behind a mirror its file in links/")
    elif command == "report":
        add("folder", type=Path, metavar="DIR", help="the --out of ccemu serve; the reports are written there")
    elif command == "theory":
        add("--schemes", "--scheme", metavar="A,B", help=f"{_OWN_SCHEMES} (default: all that are built in)")
        add("-N", "--files", help="number of files; with an array in --schemes, K unless given")
        add("-K", "--users", help="number of users; --caches or a list of speeds may give it instead")
        add("-M", "--memory", help="cache size in files: 3/10, 0.3 or 10%%, or one for each cache (default: N/K)")
        add("--demands", help="worst (the default), uniform for the exact mean, or a file for each user: 1,1,2")
        add("--caches", help="a number of shared caches, or each one's users: 3,2,2,1")
        add("--max-pieces", "--max_pieces", metavar="P", help="a budget of pieces for each file")
        add("--network", help="ring:L, subsets:r with --caches, d2d, mirrors:K1 or antennas:L (default: single)")
        add("--mirror-memory", "--mirror_memory", metavar="M1", help="a mirror's cache size (default: it forwards)")
        add("--bandwidth", help="a speed for each user, to get airtimes: 25Mbit/s,100Mbit/s")
        add("--file-size", "--file_size", metavar="F", help="for airtimes (default: 1 MB)")
    elif command == "serve":
        add("--listen", default="127.0.0.1:7000", metavar="HOST:PORT", help="default: %(default)s; port 0 picks one")
        add(
            "--broadcast",
            metavar="ADDRESS[:PORT]",
            help="where datagrams go (default: 127.255.255.255 on loopback, else 239.255.67.67)",
        )
        add("--ttl", type=int, default=1, help="routers that multicast may cross, plus one (default: 1)")
        add("--settle", default="2 s", metavar="DURATION", help="how long a file must be still (default: %(default)s)")
        add(
            "--state",
            type=_folder,
            metavar="DIR",
            help="what a restart goes on from (default: in ~/.local/state/ccemu)",
        )
    elif command == "join":
        add("server", metavar="HOST:PORT")
        add("--cache", type=_folder, metavar="DIR", help="where the cache lives between runs; only --list needs none")
        add(
            "--request",
            action="append",
            default=[],
            metavar="FILE",
            help="a name, number, folder or pattern; may be repeated",
        )
        add("--list", action="store_true", help="print the sizes and names of the server's files, and do nothing else")
        add("--json", action="store_true", help="with --list: print one JSON document")
        add(
            "--follow",
            action="store_true",
            help="stay connected, and keep the cache and the requested files up to date",
        )
        add("--user", type=int, metavar="NUMBER", help="its place or shared cache, from 1 (default: the least used)")
        add("--out", type=_folder, default=Path(), metavar="DIR", help="where decoded files go (default: here)")
        add("--name", help="what the server's report calls this user")
        add("--seed", help="makes a random cache repeatable; give each user its own")
        add("--retry", metavar="DURATION", help="keep trying for so long when the server is away, and ask again")
        add("--loss", metavar="SHARE", help="drop so many of the datagrams on purpose, such as 5%%, to try repair")
        add("--http", metavar="HOST:PORT", help="stay connected, and serve the library to players; port 0 picks one")
        add(
            "--allow-origin",
            action="append",
            default=[],
            metavar="ORIGIN",
            help="with --http: let pages of this site read the library, or of all with '*'; may be repeated",
        )
        add("--http-memory", metavar="SIZE", help="with --http: room for verified segments (default: 256 MiB)")
        add(
            "--http-wait",
            metavar="DURATION",
            help="with --http: answer 503 if the server is away so long (default: 10 s)",
        )


def _add_scenario_keys(parser: argparse.ArgumentParser) -> None:
    from emulator.inputs.scenario import KEYS

    group = parser.add_argument_group("scenario keys")
    for key, about in KEYS.items():
        flags = [*([_SHORT_FLAGS[key]] if key in _SHORT_FLAGS else []), "--" + key.replace("_", "-")]
        many: dict[str, Any] = {"action": "append", "nargs": "+"} if key == "trace" else {}
        group.add_argument(*flags, dest=key, metavar="VALUE", help=about["meaning"].replace("%", "%%"), **many)
        if "_" in key:
            group.add_argument(f"--{key}", dest=key, help=argparse.SUPPRESS)
