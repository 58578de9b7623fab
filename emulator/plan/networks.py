"""A scenario's network: what it can be combined with, how many users it has, and what runs it."""

from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from emulator.bit_rates import is_by_name, speeds_in
from emulator.errors import InputError
from emulator.formulas.networks import registry
from emulator.formulas.networks.base import Network, NetworkWithConstructions
from emulator.formulas.networks.corners import GivenArray
from emulator.formulas.networks.registry import is_single_link, name_parts
from emulator.formulas.registry import formula_of
from emulator.formulas.schemes.arrays import Shape
from emulator.inputs.scenario import Scenario
from emulator.kernels.arrays import Array
from emulator.schemes.pda import Pda

if TYPE_CHECKING:  # `ccemu array` reaches this file, and runs no network.
    from emulator.topologies.base import Topology

_ALL_AT_ONCE = "its rules are for users who all ask at once, and stay"


def is_single(scenario: Scenario) -> bool:
    return is_single_link(scenario.network)


def speeds_differ(scenario: Scenario) -> bool:
    return len(set(speeds_in(scenario.bandwidth))) > 1


def check_keys(scenario: Scenario) -> None:
    if is_by_name(scenario.bandwidth) and not scenario.trace:
        raise InputError("bandwidth: speeds by name are for the clients of a log; give trace, or a plain list")
    if is_single(scenario) and not speeds_differ(scenario):
        return
    key, what = ("bandwidth", "unequal speeds") if is_single(scenario) else ("network", scenario.network)
    if scenario.mode == "udp":
        raise InputError(f"{key}: real sockets make one link that all hear alike, so {what} cannot run on them")
    if np.any(scenario.loss):
        raise InputError(f"loss: repair is for one link that all hear alike, and not for {what}; leave loss out")
    if is_single(scenario):
        if formula_of(scenario.scheme).learns:
            raise InputError(f"scheme: the caches of {scenario.scheme} must hear every update, which slow users cannot")
        return
    if speeds_differ(scenario):
        raise InputError(f"bandwidth: a speed for each user is for the single link; give {what} one bandwidth")
    for other in ("arrival_rate", "trace", "stay"):
        if scenario.gives(other):
            raise InputError(f"{other}: {what} cannot take it, since {_ALL_AT_ONCE}; leave one of the two out")
    if formula_of(scenario.scheme).learns:
        raise InputError(f"scheme: {scenario.scheme} needs requests over time, and {what} has none")


def check_everyone_asks(settled: Scenario) -> None:
    if not is_single(settled) and (settled.requests or settled.users) < settled.users:
        raise InputError(f"requests: {settled.network} cannot take it, since {_ALL_AT_ONCE}; leave one of the two out")


def with_defaults(scenario: Scenario) -> Scenario:
    """The caches of `subsets` give K. The scheme is `man`, which every network runs."""
    if not scenario.gives("users") and (users := registry.implied_users(scenario.network, scenario.caches)):
        scenario = scenario.replace(users=users)
    if not scenario.gives("scheme") and not is_single(scenario):
        scenario = scenario.replace(scheme="man")
    return scenario


def antennas_of(scenario: Scenario) -> int:
    kind, size = name_parts(scenario.network)
    return size if kind == "antennas" else 1


def users_for(array: Pda, scenario: Scenario) -> int | None:
    """Return K on a network whose rules may give an array more users than columns, and None on any other."""
    if not registry.has_constructions(scenario.network, scenario.mirror_memory is not None):
        return None
    mirrors = name_parts(scenario.network)[1] if scenario.mirror_memory is not None else 1
    return scenario.users if scenario.gives("users") else array.users * mirrors


def shape_of(array: Pda) -> Shape:
    return Shape(array.users, array.pieces, array.stars, array.symbols)


def given_array(array: Pda, network: NetworkWithConstructions, path: str) -> GivenArray:
    """Check a researcher's array against the network's rule, and describe it for the formulas."""
    fitting = {network.columns} if network.behind_mirrors else {network.columns, network.users}
    if array.users not in fitting:
        counts = " or ".join(f"{count:,}" for count in sorted(filter(None, fitting)))
        raise InputError(
            f"users: {path} has {array.users} columns, but {network.name} with K = {network.users:,} takes {counts}"
        )
    if array.users != network.users and (faults := array.faults()):
        raise InputError(f"scheme: {path} is to be repeated, so it must be valid for one antenna: {'; '.join(faults)}")
    try:
        held = topology_of(network).held_share(array)
    except ValueError as error:
        raise InputError(f"scheme: {path} cannot run on {network.name}: {error}") from None
    return GivenArray(array.users, array.users, shape_of(array), gains=tuple(array.gains.items()), held=held)


def memory_of(array: GivenArray, network: NetworkWithConstructions, files: int) -> Fraction:
    return sum((share * corner.memory for corner, share in network.split_given(files, array)), Fraction(0))


def topology_of(network: Network, speeds: Array | None = None) -> "Topology":
    if speeds is not None:
        from emulator.topologies.speeds import UnequalSpeeds

        return UnequalSpeeds(speeds)
    kind: type[Topology] = registry.topology_class_of(network)
    return kind(network.users, network.size, network.caches)
