"""The one list of networks."""

import re
from fractions import Fraction
from math import comb
from pkgutil import resolve_name
from typing import Any, NamedTuple

from emulator.errors import InputError, nearest, shown
from emulator.formulas.corner import log_comb
from emulator.formulas.networks.antennas import Antennas
from emulator.formulas.networks.base import NETWORK_SCHEMES, Network, NetworkWithConstructions
from emulator.formulas.networks.d2d import DeviceToDevice
from emulator.formulas.networks.mirrors import CachingMirrors, Mirrors
from emulator.formulas.networks.ring import Ring
from emulator.formulas.networks.subsets import EverySubset

_MOST_DIGITS = 6


class NetworkEntry(NamedTuple):
    """`topology` names the class that runs the network, and `number` says what the number in its name is."""

    formulas: type[Network]
    topology: str
    number: str = ""


NETWORKS = {
    "single": NetworkEntry(Network, "base:Topology"),
    "ring": NetworkEntry(Ring, "ring:RingTopology", "the caches that each user reads"),
    "subsets": NetworkEntry(EverySubset, "subsets:EverySubsetTopology", "the caches that each user reads"),
    "d2d": NetworkEntry(DeviceToDevice, "d2d:DeviceToDeviceTopology"),
    "mirrors": NetworkEntry(Mirrors, "mirrors:MirrorsTopology", "the number of mirrors"),
    "antennas": NetworkEntry(Antennas, "antennas:AntennasTopology", "the number of antennas"),
}
# The key `mirror_memory` chooses this one in place of "mirrors".
CACHING_MIRRORS = NetworkEntry(CachingMirrors, "mirrors:CachingMirrorsTopology")


def topology_class_of(network: Network) -> Any:
    entry = CACHING_MIRRORS if isinstance(network, CachingMirrors) else NETWORKS[network.kind]
    return resolve_name(f"emulator.topologies.{entry.topology}")


def network_name(text: object) -> str:
    """Return a network's name in its usual spelling, such as `ring:3`."""
    kind, colon, number = (part.strip() for part in str(text).lower().partition(":"))
    if kind not in NETWORKS:
        raise InputError(f"network: no network is called {shown(kind)}; {nearest(kind, NETWORKS)}")
    if not (meaning := NETWORKS[kind].number):
        if colon:
            raise InputError(f"network: {kind} takes no number; write {kind} alone")
        return kind
    if not re.fullmatch(rf"0*[1-9]\d{{0,{_MOST_DIGITS - 1}}}", number, re.ASCII):
        raise InputError(f"network: {shown(text)} will not do; give {meaning}, from 1, as in {kind}:2")
    return f"{kind}:{int(number)}"


def implied_users(name: str | None, caches: object) -> int | None:
    """Under `subsets`, the caches fix K."""
    kind, size = name_parts(name)
    if kind != EverySubset.kind or caches is None:
        return None
    if not isinstance(caches, int) or caches < size:
        raise InputError(f"caches: {name} needs one number, the caches that there are; give {size} or more")
    if log_comb(caches, size) > _MOST_DIGITS:
        raise InputError(f"caches: {name} on {caches:,} caches has over {10**_MOST_DIGITS:,} users; give fewer")
    return comb(caches, size)


def network_of(name: str | None, users: int, caches: object = None, mirror_memory: Fraction | None = None) -> Network:
    kind, size = name_parts(name)
    if mirror_memory is not None:
        if kind != Mirrors.kind:
            raise InputError("mirror_memory: it is the size of a mirror's cache; give network = mirrors:K1 too")
        network: Network = CachingMirrors(users, size, mirror_memory)
    elif (implied := implied_users(name, caches)) not in (None, users):
        raise InputError(f"users: {name} on {caches} caches has {implied:,} users, not {users:,}; leave users out")
    else:
        network = NETWORKS[kind].formulas(users, size)
    if not network.is_single and caches not in (None, network.caches):
        raise InputError(f"caches: {name} has a cache for each user, and none is shared; leave caches out")
    return network


def is_single_link(name: str | None) -> bool:
    return name in (None, Network.kind)


def has_constructions(name: str | None, has_mirror_memory: bool) -> bool:
    return has_mirror_memory or issubclass(NETWORKS[name_parts(name)[0]].formulas, NetworkWithConstructions)


def check_scheme(scheme: object, network: Network) -> None:
    if not isinstance(network, NetworkWithConstructions) or (isinstance(scheme, type) and network.takes_classes):
        return
    if scheme not in NETWORK_SCHEMES:
        where = f"{network.name}{' with mirror_memory' * isinstance(network, CachingMirrors)}"
        raise InputError(
            f"scheme: no rule turns {getattr(scheme, '__name__', scheme)} into a delivery on {where}; "
            f"use {', '.join(NETWORK_SCHEMES)} or pda:PATH"
        )


def name_parts(name: str | None) -> tuple[str, int]:
    kind, _, number = network_name(name or Network.kind).partition(":")
    return kind, int(number or 0)
