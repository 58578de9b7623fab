"""A scenario's users and caches: how many there are, how large, and on which network."""

from fractions import Fraction
from typing import NamedTuple

from emulator.errors import InputError
from emulator.formulas import shared_caches
from emulator.formulas.names import cache_size, check_unequal
from emulator.formulas.networks.base import Network, NetworkWithConstructions
from emulator.formulas.networks.corners import GivenArray
from emulator.formulas.networks.registry import check_scheme, network_of
from emulator.inputs import values
from emulator.inputs.array_file import own_cells
from emulator.inputs.own_array import is_array, source_of
from emulator.inputs.scenario import Scenario
from emulator.kernels.arrays import Array
from emulator.plan import networks
from emulator.schemes.pda import Pda


class UsersAndCaches(NamedTuple):
    """`loads` has each shared cache's users. `array` is the user's own, and `given` is that under a network's rule."""

    network: Network
    loads: tuple[int, ...] | None
    memory: Fraction | tuple[Fraction, ...]
    array: Pda | None
    given: GivenArray | None

    @property
    def places(self) -> int:
        return len(self.loads) if self.loads else self.network.users


def system_of(scenario: Scenario, sizes: Array, new_files: int, notes: list[str]) -> UsersAndCaches:
    array, users = _own_array(scenario, len(sizes) - new_files, notes), scenario.users
    if array and not scenario.caches:
        users = networks.users_for(array, scenario) or array.users
    network = network_of(scenario.network, users, scenario.caches, _mirror_memory(scenario, sizes))
    if not array:
        check_scheme(scenario.scheme, network)
    if isinstance(scenario.memory, tuple):
        network.check_unequal()
    given, fixed = None, array.memory * len(sizes) / array.files if array else None
    if array and isinstance(network, NetworkWithConstructions):
        given = networks.given_array(array, network, source_of(scenario.scheme))
        fixed = networks.memory_of(given, network, len(sizes))
    loads = shared_caches.loads_of(scenario.caches, users) if scenario.caches and network.is_single else None
    return UsersAndCaches(
        network, loads, _memory(scenario, sizes, len(loads) if loads else network.caches, fixed), array, given
    )


def _own_array(scenario: Scenario, files: int, notes: list[str]) -> Pda | None:
    if not is_array(scenario.scheme):
        return None
    path = source_of(scenario.scheme)
    array = Pda(files, own_cells(scenario.scheme, notes, networks.antennas_of(scenario)))
    if networks.users_for(array, scenario):
        return array
    if scenario.caches and networks.is_single(scenario):
        if array.users != (count := len(shared_caches.loads_of(scenario.caches, 0))):
            raise InputError(f"caches: {path} has {array.users} columns, which fixes that many caches, not {count}")
    elif (
        scenario.gives("users")
        and array.users != scenario.users
        and not (scenario.trace and array.users > scenario.users)
    ):
        raise InputError(
            f"users: {path} has {array.users} columns, which fixes K = {array.users}, not {scenario.users}; "
            f"leave users out and list a demand for each column, or give caches = {array.users}"
        )
    return array


def _in_files(size: values.CacheSize | None, scheme: object, sizes: Array, caches: int) -> Fraction:
    files, total = len(sizes), int(sizes.sum())
    if isinstance(size, str) and size.endswith(values.IN_BYTES):
        if (count := int(size.removesuffix(values.IN_BYTES))) > total:
            raise InputError(f"memory: {count:,} bytes is more than the library; give at most its {total:,}")
        return Fraction(count * files, total or 1)
    return cache_size(size, scheme, files, caches)


def _memory(scenario: Scenario, sizes: Array, caches: int, fixed: Fraction | None) -> Fraction | tuple[Fraction, ...]:
    """Return the caches' size or sizes in files. An array of the user's own has `fixed` it."""
    if isinstance(scenario.memory, tuple):
        check_unequal(scenario.scheme, scenario.memory, caches)
        return tuple(_in_files(size, scenario.scheme, sizes, caches) for size in scenario.memory)
    if fixed is None:
        return _in_files(scenario.memory, scenario.scheme, sizes, caches)
    if scenario.memory is not None and _in_files(scenario.memory, scenario.scheme, sizes, caches) != fixed:
        raise InputError(
            f"memory: {source_of(scenario.scheme)} fixes M = {fixed} for {len(sizes)} files; leave memory out"
        )
    return fixed


def _mirror_memory(scenario: Scenario, sizes: Array) -> Fraction | None:
    try:
        return None if scenario.mirror_memory is None else _in_files(scenario.mirror_memory, None, sizes, 1)
    except InputError as error:
        raise InputError(f"mirror_{error}") from None
