"""`ccemu join`: its options, its list of files, and its exit status."""

import json
import sys
from argparse import Namespace

from emulator.apps.join.matching import Matcher
from emulator.apps.join.visits import JoinOptions, file_list_of, join
from emulator.cli.options import key_of, parsed
from emulator.cli.progress import showing_progress
from emulator.errors import InputError, some_of
from emulator.inputs import values
from emulator.inputs.scenario import KEYS
from emulator.loop import run_to_end
from emulator.report.units import printable
from emulator.request_table import Status

_LIST_FORMAT = 1


def join_server(arguments: Namespace) -> int:
    retry = parsed("retry", arguments.retry, values.duration)
    if arguments.list:
        return _list(arguments, retry)
    if arguments.json:
        raise InputError("json: it is the form of --list; give that too, or leave it out")
    if arguments.cache is None:
        raise InputError("cache: give --cache DIR, the folder in which the cache lives between runs")
    if arguments.user is not None and not 1 <= arguments.user < 1 << 32:
        raise InputError(f"user: {arguments.user} will not do; users are numbered from 1")
    options = JoinOptions(
        cache_folder=arguments.cache,
        out=arguments.out,
        key=key_of(arguments),
        place=arguments.user and arguments.user - 1,
        name=arguments.name,
        seed=parsed("seed", arguments.seed, KEYS["seed"]["parse"]),
        retry=retry,
        follows=arguments.follow,
    )
    with showing_progress() as progress:
        answers = run_to_end(join(arguments.server, options, arguments.request, progress))
    failed = [answer for answer in answers if answer.status in (Status.FAILED, Status.DECLINED)]
    for answer in failed:
        print(printable(f"ccemu: request {answer.file}: {answer.reason}"), file=sys.stderr)
    return 2 if any(answer.status == Status.DECLINED for answer in failed) else 1 if failed else 0


def _list(arguments: Namespace, retry: float | None) -> int:
    """Print the server's files, or with `--request` only those that it means."""
    if arguments.follow:
        raise InputError("follow: --list ends at once; give one of the two")
    file_list = run_to_end(file_list_of(arguments.server, key_of(arguments), retry))
    names = Matcher([each.name for each in file_list.files], file_list.changing)
    meant = {name for request in arguments.request or ["."] for name in names.meant_by(request)}
    files = [each for each in file_list.files if each.name in meant]
    changing = [name for name in file_list.changing if name in meant]
    if arguments.json:
        listed = [{"name": name, "size": size, "digest": digest.hex()} for name, size, digest in files]
        print(json.dumps({"format": _LIST_FORMAT, "files": listed, "changing": changing}, indent=2))
        return 0
    width = len(str(max((each.size for each in files), default=0)))
    for each in files:
        print(f"{each.size:>{width}}  {printable(each.name)}")
    if changing:
        print(printable(f"ccemu: still changing on the server: {some_of(changing, 5)}"), file=sys.stderr)
    return 0
