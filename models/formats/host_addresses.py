"""The options `ip` and `mac` of Mininet's hosts."""

import re
from collections.abc import Callable
from contextlib import suppress
from ipaddress import IPv4Interface, IPv6Interface, ip_interface

from reweave.models.parsing.text import quote

Address = IPv4Interface | IPv6Interface


def read_ip(written: object, warn: Callable[[str], None]) -> Address | None:
    """None where the lab is to choose. With no length, IPv4 has Mininet's 8.

    >>> read_ip("10.0.0.1", print), read_ip("0.0.0.0", print)
    (IPv4Interface('10.0.0.1/8'), None)
    """
    text = str(written or "0.0.0.0").strip()
    with suppress(ValueError):
        address = ip_interface(text if "/" in text else f"{text}/{64 if ':' in text else 8}")
        if address.ip.is_unspecified:
            return None
        if not (
            address.ip.is_loopback or address.ip.is_multicast or address.ip.is_link_local or address.ip.is_reserved
        ):
            return address
    warn(f"the ip {quote(text)} is no address that routers can reach, so the lab chooses one")
    return None


def read_mac(written: object, warn: Callable[[str], None]) -> str | None:
    """None where the lab is to choose.

    >>> read_mac("0:0:0:0:0:A", print)
    '00:00:00:00:00:0a'
    """
    if not written:
        return None
    if re.fullmatch(r"[0-9a-f]{1,2}(:[0-9a-f]{1,2}){5}", text := str(written).strip().lower()):
        octets = bytes(int(each, 16) for each in text.split(":"))
        if any(octets) and not octets[0] & 1:
            return octets.hex(":")
    warn(f"the mac {quote(text)} is no unicast Ethernet address, so the lab chooses one")
    return None
