"""From a scenario to a run that is ready to start: every default settled, and every check passed."""

from typing import NamedTuple

from emulator.coding.threads import cores
from emulator.errors import InputError
from emulator.inputs import catalogue
from emulator.inputs.catalogue import Catalogue
from emulator.inputs.scenario import Scenario
from emulator.plan import workload
from emulator.plan.design import Design, design_for
from emulator.plan.footprint import check_memory
from emulator.plan.workload import Workload
from emulator.theory.registry import formula_of, names


class Setup(NamedTuple):
    """All that the server may know. It has no demands in it."""

    scenario: Scenario
    catalogue: Catalogue
    design: Design
    notes: list[str]


def prepare(scenario: Scenario) -> tuple[Setup, Workload]:
    notes: list[str] = []
    files = _real_files(scenario, notes)
    if scenario.trace:
        for key in ("arrival_rate", "demands"):
            if scenario.gives(key):
                raise InputError(f"{key}: the trace already says who asks for what and when; leave one of them out")
        requests = workload.replayed(scenario, files, notes)
        users = int(requests.users.max()) + 1
        if scenario.gives("users") and scenario.users != users:
            notes.append(f"users = {scenario.users} is set aside: the log has {users:,}.")
        setup = _settle(scenario.replace(files=len(requests.file_ids or ()), users=users), files, notes)
    else:
        if isinstance(scenario.demands, tuple) and not scenario.gives("users"):
            scenario = scenario.replace(users=len(scenario.demands))
        usual = "uniform" if scenario.has_arrivals else "worst"
        setup = _settle(scenario.replace(demands=scenario.demands or usual), files, notes)
        requests = workload.synthetic(setup.scenario)
    _check_losses(setup.scenario)
    check_memory(setup.scenario, setup.design, setup.catalogue.sizes, requests)
    return setup, requests


def prepare_server(scenario: Scenario) -> Setup:
    """For a server whose users run elsewhere, and bring their own requests."""
    notes: list[str] = []
    unused = ("demands", "arrival_rate", "stay", "trace", "requests", "loss", "burst", "delay", "hosts")
    if given := [key for key in unused if scenario.gives(key)]:
        notes.append(f"Set aside, since real users and a real link decide them: {', '.join(given)}.")
    own = scenario.replace(mode="udp", **dict.fromkeys(unused))
    setup = _settle(own, _real_files(own, notes), notes)
    check_memory(setup.scenario.replace(hosts=None), setup.design, setup.catalogue.sizes, None)
    return setup


def _real_files(scenario: Scenario, notes: list[str]) -> Catalogue | None:
    if scenario.library is None:
        return None
    files = catalogue.from_folder(scenario.library, notes)
    if scenario.gives("files") and scenario.files != len(files.names):
        notes.append(f"files = {scenario.files} is set aside: the library has {len(files.names):,}.")
    return files


def _settle(scenario: Scenario, files: Catalogue | None, notes: list[str]) -> Setup:
    if files:
        scenario = scenario.replace(files=len(files.names), file_size=max(1, *files.sizes))
    design = design_for(scenario, notes)
    pieces = sum(portion.pieces for portion in design.portions)
    if design.centralized and scenario.pieces not in (None, pieces):
        notes.append(f"pieces = {scenario.pieces} is set aside: this scheme fixes its own.")
    policies = formula_of(scenario.scheme).policies
    policy = scenario.policy or policies[0]
    if policy not in policies:
        able = " and ".join(names(lambda formula: policy in formula.policies))
        raise InputError(f"policy: {policy} is a delivery of {able} alone; use such a scheme, or policy {policies[0]}")
    settled = scenario.replace(
        users=design.users,
        memory=design.memory,
        pieces=None if design.centralized else pieces,
        policy=policy,
        hosts=min(scenario.hosts or cores(), design.users),
    )
    return Setup(settled, files or catalogue.generated(scenario.files, scenario.file_size), design, notes)


def _check_losses(scenario: Scenario) -> None:
    losses = scenario.loss if isinstance(scenario.loss, tuple) else (scenario.loss,)
    if len(losses) not in (1, scenario.users):
        raise InputError(f"loss: {len(losses)} are listed for {scenario.users} users; give one, or one for each user")
    least = max((loss / (1 - loss) for loss in losses if loss < 1), default=0.0)
    if scenario.burst and scenario.burst < least - 1e-9:
        raise InputError(f"burst: runs of {scenario.burst:g} cannot lose that much; raise it to {least:.3g} or more")
