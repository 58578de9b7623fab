"""From a scenario to a prepared run: the defaults are settled here, and the checks are made."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from emulator.bit_rates import speeds_in
from emulator.control import Progress, no_progress
from emulator.errors import InputError
from emulator.formulas import shared_caches
from emulator.formulas.names import could_be_a_decimal
from emulator.formulas.networks.base import NetworkWithConstructions
from emulator.formulas.registry import design_of, formula_of, names
from emulator.inputs import catalogue, values
from emulator.inputs.catalogue import Catalogue
from emulator.inputs.scenario import Scenario
from emulator.kernels.threads import cores
from emulator.plan import networks, popularity, viewers, workload
from emulator.plan.designs.base import Inherited, PlacementInputs, SchemeDesign
from emulator.plan.designs.given import OwnArray, OwnClass
from emulator.plan.designs.new_files import WithNewFiles
from emulator.plan.designs.on_network import OnNetwork
from emulator.plan.footprint import check_memory
from emulator.plan.popularity import Popularity, Sample, TypicalBatch
from emulator.plan.setup import Link, Prepared, Service, Setup
from emulator.plan.sources import real_files, sources_of
from emulator.plan.speeds import speeds_of
from emulator.plan.system import UsersAndCaches, system_of
from emulator.plan.workload import Workload
from emulator.schemes.base import company_window

if TYPE_CHECKING:
    from emulator.plan.replay import Readings, Replay

UNREAD_SIZES = "The log's sizes are left unread"
_HINDSIGHT = (
    "The popularity is that of the whole log, which is hindsight: no server could know it beforehand. "
    "Give warmup to take it from the log's start alone."
)


def prepare(scenario: Scenario, progress: Progress = no_progress, readings: "Readings | None" = None) -> Prepared:
    notes: list[str] = []
    progress("reading the inputs", 0, 0)
    _check_keys(scenario)
    scenario, files, replay = sources_of(networks.with_defaults(scenario), notes, progress, readings)
    if replay:
        users = len(replay.workload.caches)
        if scenario.gives("users") and scenario.users != users:
            notes.append(f"users = {scenario.users} is set aside: the log has {users:,}.")
        if not scenario.warmup and not scenario.popularity:
            notes.append(_HINDSIGHT)
        if replay.has_sizes and not scenario.gives("file_size"):
            notes.append(f"{UNREAD_SIZES}, and every file is taken to be 1 MB. Give file_size = log to use them.")
        scenario = scenario.replace(users=users)
        files = files or catalogue.generated(replay.sizes or [scenario.file_size] * len(replay.popularity.chances))
    else:
        usual = "uniform" if scenario.has_arrivals else "worst"
        scenario = _with_users(scenario).replace(demands=scenario.demands or usual)
    progress("laying out the caches", 0, 0)
    prepared = _settle(scenario, files, replay, notes + viewers.idle_keys(scenario))
    settled = prepared.scenario
    requests = replay.workload if replay else _synthetic(prepared)
    _check_losses(prepared.setup.link, settled.users)
    networks.check_everyone_asks(settled)
    link = prepared.setup.link._replace(speeds=speeds_of(settled, requests, prepared.notes))
    prepared = prepared._replace(setup=prepared.setup._replace(link=link))
    check_memory(prepared.setup, requests, settled.mode, settled.hosts or 1)
    # A library and a popularity of the user's own owe nothing to the log.
    hindsight = bool(scenario.trace and not scenario.warmup and not (scenario.library and scenario.popularity))
    if formula_of(scenario.scheme).learns:  # Only the choice of the N files can favour a scheme that learns.
        hindsight &= requests.tail is not None
    return prepared._replace(
        workload=workload.with_leaving(requests, scenario.stay, scenario.seed),
        hindsight=hindsight,
        audience=replay.users if replay else None,
    )


def prepare_server(scenario: Scenario, files: Catalogue | None = None, inherited: Inherited | None = None) -> Prepared:
    """Prepare a server whose users run elsewhere, and bring their own requests. `files` stand in for the library."""
    notes: list[str] = []
    if scenario.mode == "count" or scenario.file_size == values.FROM_THE_LOG:
        raise InputError("mode: serve sends real files to real users; leave out mode = count and file_size = log")
    if scenario.segment is not None:
        raise InputError(
            "segment: serve goes by the library's own playlists, which join --http reads; leave it out, or use "
            "ccemu run --mode udp"
        )
    unused = (
        "demands",
        "arrival_rate",
        "stay",
        "trace",
        "warmup",
        "audience",
        "requests",
        "loss",
        "burst",
        "delay",
        "hosts",
    )
    if given := [key for key in unused if scenario.gives(key)]:
        notes.append(f"Set aside, since real users and a real link decide them: {', '.join(given)}.")
    expected = scenario.popularity or values.law(scenario.demands)
    own = _with_users(scenario.replace(mode="udp", popularity=expected, **dict.fromkeys(unused)))
    networks.check_keys(own)
    return _settle(own, files or real_files(own, notes), None, notes, inherited or Inherited())


def _check_keys(scenario: Scenario) -> None:
    from_the_log = scenario.file_size == values.FROM_THE_LOG
    if scenario.segment is not None:
        viewers.check_keys(scenario)
    if scenario.audience and not scenario.trace:
        raise InputError("audience: it changes how many users a log has; give trace, or users in its place")
    if scenario.trace and scenario.gives("demands"):
        raise InputError("demands: the trace already says who asks for what and when; leave one of them out")
    if scenario.warmup and not scenario.trace:
        raise InputError("warmup: it is the start of a request log; give trace, or leave it out")
    if scenario.log_format and not scenario.trace:
        raise InputError("log_format: it says how a request log is written; give trace, or leave it out")
    if from_the_log and (scenario.library or not scenario.trace):
        raise InputError("file_size: log takes the sizes of generated files from a log; give trace, and no library")
    if scenario.mode == "count" and np.any(scenario.loss):
        raise InputError("loss: mode = count sends no datagrams to lose; leave loss out, or use mode = inline")
    networks.check_keys(scenario)


def _with_users(scenario: Scenario) -> Scenario:
    """Where K is not given, a list with an entry for each user gives it."""
    if isinstance(scenario.caches, tuple):
        if scenario.gives("users") and scenario.users != sum(scenario.caches):
            raise InputError(
                f"caches: the listed loads make {sum(scenario.caches):,} users, not {scenario.users:,}; leave users out"
            )
        return scenario.replace(users=sum(scenario.caches))
    if scenario.gives("users"):
        return scenario
    if isinstance(scenario.demands, tuple):
        return scenario.replace(users=len(scenario.demands))
    if isinstance(scenario.memory, tuple) and not scenario.caches and not could_be_a_decimal(scenario.memory):
        return scenario.replace(users=len(scenario.memory))
    if isinstance(scenario.bandwidth, tuple) and not scenario.caches:
        return scenario.replace(users=len(scenario.bandwidth))
    return scenario


def _settle(
    scenario: Scenario,
    files: Catalogue | None,
    replay: "Replay | None",
    notes: list[str],
    inherited: Inherited | None = None,
) -> Prepared:
    files = files or catalogue.generated([scenario.file_size] * scenario.files)
    sizes, policy = np.array(files.sizes, np.int64), _policy(scenario)
    new_files = replay.new_files if replay else 0
    system = system_of(scenario, sizes, new_files, notes)
    scenario, caches = scenario.replace(users=system.network.users), system.places
    read = popularity.by_title if inherited else popularity.given  # Only `serve` inherits, and only it has titles.
    known = _popularity(scenario, files, replay, partial(read, notes=notes))
    expected = known = known and known.without_last(new_files)
    if known is None and formula_of(scenario.scheme).needs_popularity:
        expected = read("uniform", files.names, notes)
        notes.append("No popularity is known, so all files count as equally popular. Give the key popularity.")
    sample = _sample(scenario, replay.workload, policy == "deadline") if replay else None
    inputs = PlacementInputs(
        scheme=scenario.scheme,
        sizes=sizes,
        caches=caches,
        memory=system.memory,
        loads=system.loads,
        pieces=scenario.pieces,
        max_pieces=scenario.max_pieces,
        popularity=expected,
        typical_batch=_typical_batch(scenario, caches, sample, policy == "deadline"),
        seed=scenario.seed,
        new_files=new_files,
        sample=sample,
        max_wait=float(scenario.max_wait),
        by_deadline=policy == "deadline",
        inherited=inherited,
        network=system.network,
    )
    design = _design(inputs, system, notes) if scenario.segment is None else _for_viewers(scenario, inputs, replay)
    pieces = sum(layer.pieces for layer in design.layers)
    if scenario.pieces not in (None, pieces):
        why = (
            f"whole bytes make {pieces:,} of a segment"
            if design.video and design.pieces
            else "this scheme fixes its own"
        )
        notes.append(f"pieces = {scenario.pieces} is set aside: {why}.")
    settled = scenario.replace(
        files=len(sizes),
        file_size=scenario.file_size if replay and replay.sizes else max(1, int(sizes.max())),
        memory=inputs.memory,
        mirror_memory=None if scenario.mirror_memory is None else system.network.mirror_memory,
        pieces=design.pieces,
        policy=policy,
        hosts=min(scenario.hosts or cores(), scenario.users),
    )
    link = Link(min(speeds_in(scenario.bandwidth)), scenario.delay, scenario.loss, scenario.burst, scenario.mtu)
    service = Service(scenario.max_wait, policy == "deadline", scenario.has_arrivals, scenario.users)
    return Prepared(settled, Setup(files, design, link, service, scenario.seed), None, known, notes)


def _design(inputs: PlacementInputs, system: UsersAndCaches, notes: list[str]) -> SchemeDesign:
    array = system.array
    if isinstance(system.network, NetworkWithConstructions) and not isinstance(inputs.scheme, type):
        return OnNetwork(inputs, (system.given, array) if system.given and array else None)

    def design_for(own: PlacementInputs) -> SchemeDesign:
        if array:
            return OwnArray(own._replace(memory=array.memory), array)
        return OwnClass(own) if isinstance(own.scheme, type) else kind(own, notes)

    kind: Callable[[PlacementInputs, list[str]], SchemeDesign] = design_of(inputs.scheme)
    if not (inputs.new_files and getattr(kind, "centralized", False)):
        return design_for(inputs)
    if array:
        notes.append("The array holds its share of the warm-up's files alone, so part of each cache stays empty.")
    return WithNewFiles(inputs, design_for)


def _for_viewers(scenario: Scenario, inputs: PlacementInputs, replay: "Replay | None") -> SchemeDesign:
    from emulator.plan.designs.titles import ForViewers

    viewings = replay.workload if replay else viewers.drawn_workload(scenario, inputs)
    is_expected = inputs.popularity is not None and (replay is None or scenario.popularity is not None)
    return ForViewers(inputs, viewers.video_of(scenario), viewings, is_expected)


def _policy(scenario: Scenario) -> str:
    if scenario.segment is not None:
        return "deadline"
    policies = formula_of(scenario.scheme).policies
    policy = scenario.policy or policies[0]
    if policy not in policies:
        able = ", ".join(names(lambda formula: policy in formula.policies))
        raise InputError(f"policy: {policy} is for {able} alone; use such a scheme, or policy {policies[0]}")
    return policy


def _popularity(
    scenario: Scenario, files: Catalogue, replay: "Replay | None", read: Callable[..., Popularity]
) -> Popularity | None:
    if expected := scenario.popularity or values.law(scenario.demands):
        ids = replay.workload.file_ids if replay else None
        return read(expected, [*(ids or ()), *files.names[len(ids or ()) :]])
    return replay.popularity if replay else None


def _sample(scenario: Scenario, requests: Workload, by_deadline: bool) -> Sample:
    """Return the warm-up. Without one, placement goes by the log itself, and that is called hindsight."""
    times, caches, files = (requests.history or (requests.times, requests.caches[requests.users], requests.files))[:3]
    return Sample(
        times, caches, files, float(scenario.max_wait), by_deadline, not scenario.popularity, bool(scenario.warmup)
    )


def _typical_batch(scenario: Scenario, caches: int, sample: Sample | None, by_deadline: bool) -> TypicalBatch | None:
    window = company_window(scenario.max_wait, by_deadline)
    if sample:
        return popularity.typical_batch_of(sample.times, sample.caches, window, by_deadline)
    if scenario.arrival_rate is None:
        return None
    together = min(scenario.users, 1 + scenario.arrival_rate * window)
    return TypicalBatch(together, min(together, caches))


def _synthetic(prepared: Prepared) -> Workload:
    """Make a workload with one request from each user."""
    scenario, design = prepared.scenario, prepared.setup.design
    if prepared.setup.viewing:
        return viewers.drawn_workload(scenario, design.inputs)
    users = np.arange(scenario.users)
    caches = np.array(shared_caches.dealt(design.inputs.loads)) if design.inputs.loads else users
    assert scenario.demands is not None
    if scenario.demands == "worst":
        in_groups = not scenario.has_arrivals and design.network.is_single
        demands = workload.worst_demands(design.worst_files(design.lacking()), caches, design.kinds, in_groups)
    else:
        demands = workload.drawn_demands(scenario.demands, scenario.files, scenario.users, scenario.seed)
    kept = slice(scenario.requests)
    times = workload.arrival_times(scenario.users, scenario.arrival_rate, scenario.seed)
    return Workload(times[kept], users[kept], demands[kept], caches)


def _check_losses(link: Link, users: int) -> None:
    losses = link.loss if isinstance(link.loss, tuple) else (link.loss,)
    if len(losses) not in (1, users):
        raise InputError(f"loss: {len(losses)} are listed for {users} users; give one, or one for each user")
    least = max((loss / (1 - loss) for loss in losses if loss < 1), default=0.0)
    if link.burst and link.burst < least - 1e-9:
        raise InputError(f"burst: runs of {link.burst:g} cannot lose that much; raise it to {least:.3g} or more")
