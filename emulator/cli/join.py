"""`ccemu join`: its options, its list of files, and its exit status."""

import json
import logging
import re
import sys
from argparse import Namespace

from emulator.apps.join.matching import Matcher
from emulator.apps.join.visitor import JoinOptions
from emulator.apps.join.visits import file_list_of, join
from emulator.cli.options import key_of, parsed
from emulator.cli.progress import showing_progress
from emulator.errors import InputError, some_of
from emulator.inputs import values
from emulator.inputs.scenario import KEYS
from emulator.loop import run_to_end
from emulator.report.units import printable
from emulator.request_table import Status

log = logging.getLogger("emulator.user")

_LIST_FORMAT = 1
_LEAST_MEMORY, _USUAL_MEMORY, _USUAL_PATIENCE = 1 << 25, 1 << 28, 10.0
_ORIGIN = re.compile(r"\*|null|[a-z][a-z0-9+.-]*://[^/?#@*\s]+/?")


def join_server(arguments: Namespace) -> int:
    retry = parsed("retry", arguments.retry, values.duration)
    _check_gateway_options(arguments)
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
        follows=arguments.follow or arguments.http is not None,
        loss=parsed("loss", arguments.loss, values.share) or 0.0,
    )
    if arguments.http is not None:
        return _be_a_gateway(arguments, options)
    with showing_progress() as progress:
        answers = run_to_end(join(arguments.server, options, arguments.request, progress))
    failed = [answer for answer in answers if answer.status in (Status.FAILED, Status.DECLINED)]
    for answer in failed:
        print(printable(f"ccemu: request {answer.file}: {answer.reason}"), file=sys.stderr)
    return 2 if any(answer.status == Status.DECLINED for answer in failed) else 1 if failed else 0


def _check_gateway_options(arguments: Namespace) -> None:
    is_gateway = arguments.http is not None
    for key in ("allow_origin", "http_memory", "http_wait"):
        if getattr(arguments, key) and not is_gateway:
            raise InputError(f"{key.replace('_', '-')}: it is an option of --http; give that too, or leave it out")
    if is_gateway and (arguments.request or arguments.list):
        raise InputError("http: a gateway fetches only what players ask for; run --request or --list in another join")


def _be_a_gateway(arguments: Namespace, options: JoinOptions) -> int:
    from emulator.apps.join.gateway.running import GatewayOptions, run_gateway

    def announce(url: str) -> None:
        log.warning("serving the library on %s until Ctrl-C", url)
        if not sys.stdout.isatty():  # A script reads the address here.
            print(url, flush=True)

    memory = parsed("http-memory", arguments.http_memory, _memory) or _USUAL_MEMORY
    patience = parsed("http-wait", arguments.http_wait, values.span) or _USUAL_PATIENCE
    origins = {parsed("allow-origin", each, _origin) for each in arguments.allow_origin}
    with showing_progress() as progress:
        own = GatewayOptions(arguments.http, origins, memory, patience)
        run_to_end(run_gateway(arguments.server, options, own, progress, announce))
    return 0


def _memory(text: str) -> int:
    if not isinstance(size := values.size(text), int) or size < _LEAST_MEMORY:
        raise ValueError("is too small for a few segments; give 32 MiB or more")
    return size


def _origin(text: str) -> str:
    """Write an origin as browsers send it."""
    if not (found := _ORIGIN.fullmatch(text.strip().lower())):
        raise ValueError("is no origin; write a site without a path, such as https://example.org, or '*'")
    origin = found[0].removesuffix("/")
    return origin.removesuffix(":443" if origin.startswith("https:") else ":80")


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
