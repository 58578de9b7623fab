"""The one list of networks."""

import re
from fractions import Fraction
from math import comb
from typing import NamedTuple

from emulator.errors import InputError, nearest, shown
from emulator.theory.corner import log_comb
from emulator.theory.networks.antennas import Antennas
from emulator.theory.networks.base import RULED_SCHEMES, Network, RuledNetwork
from emulator.theory.networks.d2d import DeviceToDevice
from emulator.theory.networks.mirrors import CachingMirrors, Mirrors
from emulator.theory.networks.ring import Ring
from emulator.theory.networks.subsets import EverySubset

_MOST_DIGITS = 6


class Listed(NamedTuple):
    """`topology` is the module, in `emulator.topologies`, whose class of the same name as the `formulas` runs it.

    `number` says what the number in its name is.
    """

    formulas: type[Network]
    topology: str
    number: str = ""


NETWORKS = {
    "single": Listed(Network, "base"),
    "ring": Listed(Ring, "ring", "the caches that each user reads"),
    "subsets": Listed(EverySubset, "subsets", "the caches that each user reads"),
    "d2d": Listed(DeviceToDevice, "d2d"),
    "mirrors": Listed(Mirrors, "mirrors", "the number of mirrors"),
    "antennas": Listed(Antennas, "antennas", "the number of antennas"),
}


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


def is_ruled(name: str | None, has_mirror_memory: bool) -> bool:
    return has_mirror_memory or issubclass(NETWORKS[name_parts(name)[0]].formulas, RuledNetwork)


def check_scheme(scheme: object, network: Network) -> None:
    if isinstance(network, RuledNetwork) and scheme not in RULED_SCHEMES:
        where = f"{network.name}{' with mirror_memory' * isinstance(network, CachingMirrors)}"
        raise InputError(
            f"scheme: no rule turns {getattr(scheme, '__name__', scheme)} into a delivery on {where}; "
            f"use {', '.join(RULED_SCHEMES)} or pda:PATH"
        )


def name_parts(name: str | None) -> tuple[str, int]:
    kind, _, number = network_name(name or Network.kind).partition(":")
    return kind, int(number or 0)
