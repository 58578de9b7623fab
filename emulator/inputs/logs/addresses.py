"""Network addresses and host names, as servers write them."""

import re
from functools import lru_cache
from ipaddress import IPv6Address

_IPV4 = re.compile(r"(\d{1,3}(?:\.\d{1,3}){3})(?::\d{1,5})?")
# Without brackets, only a port of five digits can be told from the address's last group.
_IPV6_AND_PORT = re.compile(r"\[(.+)\](?::\d{1,5})?|(.+):\d{5}")
_HOST_NAME = re.compile(r"(?:[\w-]+\.)+[a-zA-Z][a-zA-Z-]+\.?(?::\d{1,5})?")
_LONGEST = 256


def first_address(text: str) -> str:
    """Return the first address without its port, or empty text. In a list of forwarders, the first is the client.

    >>> [first_address(each) for each in ("unknown, 192.0.2.1:4000, 10.0.0.1", "[2001:DB8::1]:443", "::ffff:10.0.0.1")]
    ['192.0.2.1', '2001:db8::1', '10.0.0.1']
    """
    return next(filter(None, map(_address, text[:_LONGEST].split(","))), "")


@lru_cache(maxsize=1 << 14)
def _address(word: str) -> str:
    word = word.strip(' "()+').removeprefix("%20")
    if short := _IPV4.fullmatch(word):
        return short[1]
    if word.count(":") < 2:
        return ""
    try:
        address = IPv6Address(ported[1] or ported[2] if (ported := _IPV6_AND_PORT.fullmatch(word)) else word)
    except ValueError:
        return ""
    return str(address.ipv4_mapped or address)


def without_port(client: str) -> str:
    """Take the port off an address or a host name. Any other id stays as it is."""
    return first_address(client) or (client.partition(":")[0] if is_host_name(client) else client)


def has_port(address: str) -> bool:
    return re.match(r"(?:[\d.]+\.\d+|\[.+\]):\d+", address) is not None


def is_host_name(word: str) -> bool:
    return len(word) < _LONGEST and _HOST_NAME.fullmatch(word) is not None
