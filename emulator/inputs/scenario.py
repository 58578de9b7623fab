"""The scenario: one flat set of keys, the same in TOML, on the command line and in Python."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self, Unpack

from emulator.bit_rates import Bandwidth
from emulator.errors import InputError, nearest, shown
from emulator.formulas.corner import MOST_PIECES
from emulator.formulas.names import scheme_name
from emulator.formulas.networks.registry import network_name
from emulator.inputs import values
from emulator.inputs.data_frame import is_frame
from emulator.inputs.own_array import DeliveryArray, are_rows, checked_label, in_a_file, spelled, title_of
from emulator.inputs.scenario_file import key_name, read_scenario
from emulator.inputs.scenario_keys import ScenarioKeys

MOST_USERS = 1_000_000
MOST_FILES = 1_000_000
MOST_REQUESTS = 5_000_000


def _scheme(value: Any) -> Any:
    if found := in_a_file(value):
        return spelled(None if found[0] is None else checked_label(found[0]), values.text(found[1]))
    if isinstance(value, str):
        if re.search(r"\.py:\w+\s*$", value):
            raise ValueError("names a class, which only --scheme and --schemes may load; in Python, pass the class")
        return scheme_name(value)
    if isinstance(value, DeliveryArray) or are_rows(value):
        return value if isinstance(value, DeliveryArray) else DeliveryArray(value)
    from emulator.schemes.custom import Scheme

    if not (isinstance(value, type) and issubclass(value, Scheme)):
        raise ValueError(
            "will not do; give a scheme's name, an array's rows, or a subclass of emulator.Scheme (not an instance)"
        )
    return value


def _key(default: Any, parse: Callable[[Any], Any], meaning: str) -> Any:
    return field(default=default, metadata={"parse": parse, "meaning": meaning})


@dataclass(frozen=True, init=False)
class Scenario:
    """A `Scenario` says what to emulate. Values may carry units, as in `file_size="1 MiB"`, and are stored without.

    A key left out, or given as None, takes its default. Bad values raise `InputError`.
    """

    scheme: Any = _key("gbc", _scheme, "a scheme's name, a+b, best, pda:PATH or FILE.py:CLASS (default: gbc)")
    files: int = _key(3, values.whole(1, MOST_FILES), "number of generated files (default: 3)")
    file_size: Any = _key(10**6, values.size, "bytes in each generated file, or log (default: 1 MB)")
    library: str | None = _key(
        None, values.text, "a folder of real files; with segment, also of titles, or a table of lengths"
    )
    users: int = _key(10, values.whole(1, MOST_USERS), "number of users (default: 10)")
    caches: int | tuple[int, ...] | None = _key(None, values.caches(MOST_USERS), "shared caches, or each one's users")
    memory: Any = _key(None, values.memory, "cache size: 3/10 or 0.3 files, 10%, 2 GB, or a list (default: N/K)")
    demands: str | tuple[int, ...] | None = _key(None, values.demands, "worst, uniform, zipf:0.8 or a list: 1,1,2")
    pieces: int | None = _key(None, values.whole(1, MOST_PIECES), "pieces per file, for decentralized schemes")
    max_pieces: int | None = _key(None, values.whole(1, MOST_PIECES), "a budget for all parts of a file together")
    popularity: Any = _key(None, values.popularity, "what the server expects: zipf:0.8, or a table of counts")
    seed: int = _key(0, values.whole(0, 2**64 - 1), "fixes everything random (default: 0)")
    mode: str = _key(
        "process", values.one_of("process", "inline", "udp", "count"), "default: process; count moves no bytes"
    )
    bandwidth: Bandwidth = _key(
        1e8, values.bit_rates, "of the broadcast link, or each user's: a list, or NAME=SPEED,... (default: 100 Mbit/s)"
    )
    delay: float = _key(0.005, values.duration, "of the simulated link, one way (default: 5 ms)")
    loss: float | tuple[float, ...] = _key(0.0, values.losses, "chance that a user loses a datagram, or a list")
    burst: float | None = _key(None, values.run_length, "mean length of a run of losses")
    mtu: int = _key(1500, values.whole(256, 65535), "largest IP packet, in bytes (default: 1500)")
    arrival_rate: float | None = _key(None, values.frequency, "users a second, Poisson (default: all at once)")
    max_wait: float = _key(1.0, values.duration, "longest that the server holds a request (default: 1 s)")
    policy: str | None = _key(
        None, values.one_of("batch", "deadline"), "batch, or deadline (the default where possible)"
    )
    stay: float | None = _key(None, values.duration, "mean time before a user leaves, served or not")
    trace: str | tuple[str, ...] | None = _key(None, values.paths, "a request log: files, folders, patterns or -")
    trace_columns: str | None = _key(None, values.text, "time=4,user=1,file=2: positions or header names")
    log_format: str | None = _key(None, values.log_format, "the nginx log_format or Apache LogFormat that wrote it")
    warmup: str | None = _key(None, values.warmup, "the start of a log that is history: 20% of its rows, or 30 days")
    requests: int | None = _key(None, values.whole(1, MOST_REQUESTS), "replay only the first so many")
    hosts: int | None = _key(None, values.whole(1, 1024), "user processes in udp mode (default: the cores)")
    network: str | None = _key(
        None, network_name, "single (the default), ring:L, subsets:r, d2d, mirrors:K1, antennas:L"
    )
    mirror_memory: Any = _key(None, values.mirror_memory, "a mirror's cache size (default: it has none, and forwards)")
    segment: float | None = _key(None, values.span, "a segment's length; with it, users are viewers of video")
    bitrate: float | None = _key(None, values.bitrate, "of the video (default: 5 Mbit/s)")
    startup: float | None = _key(None, values.duration, "from a viewing's start to its first segment (default: 2 s)")
    buffer: float | None = _key(None, values.span, "how long before it is due a segment may come (default: 30 s)")
    length: float | None = _key(None, values.span, "of each title, in place of file_size (default: 1 min)")
    duration: float | None = _key(None, values.span, "viewings start for so long (default: each user has one)")
    breaks: float | None = _key(None, values.duration, "mean time between one seat's viewings (default: 0)")
    give_up: float | None = _key(None, values.share, "share of the viewings that may stop early (default: 0)")
    give_up_after: float | None = _key(None, values.span, "mean time that those watch (default: 5 min)")
    segment_pattern: str | None = _key(None, values.segment_pattern, "a segment's URL: /{title}/*/seg{number}.ts")
    audience: int | None = _key(None, values.whole(1, MOST_USERS), "replay a log as if it had so many users")

    def __init__(self, **keys: Unpack[ScenarioKeys]) -> None:
        for written, value in keys.items():
            key = known_key(written)
            if value is not None:
                object.__setattr__(self, key, _parsed(key, value))

    @classmethod
    def load(cls, path: str | Path, **overrides: Unpack[ScenarioKeys]) -> Self:
        """Read a TOML file. A [sweep] table in it is left aside."""
        keys: dict[str, Any] = {**read_scenario(path)[0], **overrides}
        return cls(**keys)

    def replace(self, **keys: Unpack[ScenarioKeys]) -> Self:
        merged: dict[str, Any] = {**vars(self), **keys}
        return type(self)(**merged)

    def gives(self, key: str) -> bool:
        """Say whether the key was set, and not left to its default."""
        return key in vars(self)

    @property
    def has_arrivals(self) -> bool:
        return self.arrival_rate is not None or self.trace is not None or self.segment is not None

    def to_dict(self) -> dict[str, Any]:
        """Return every key, in the types of JSON."""
        return {key: plain(getattr(self, key)) for key in KEYS}


KEYS = {each.name: each.metadata for each in fields(Scenario)}


def known_key(written: str) -> str:
    key = key_name(written)
    if key not in KEYS:
        hint = "it belongs under [sweep]" if key == "repeats" else nearest(key, KEYS)
        raise InputError(f"{shown(written)} is no scenario key; {hint}")
    return key


def plain(value: Any) -> Any:
    if isinstance(value, type):
        return title_of(value)
    if isinstance(value, Mapping):
        return plain(list(value.items()))
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value if isinstance(value, int | float | None) else str(value)


def _parsed(key: str, value: Any) -> Any:
    try:
        return KEYS[key]["parse"](value)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{key}: {'the data frame' if is_frame(value) else shown(value)} {error}") from None
