"""Keeps network cards from cutting up merged packets that they would misread.

Linux notes in a merged TCP packet that it has one outer IPv6 header. A tc program cannot take that note back when it
removes the header, nor add to it for a detour. Linux's own segmentation reads the headers, but a card trusts the note:
i40e refuses such a packet, and ice is told of too few headers.
"""

import errno
from collections.abc import Iterable
from contextlib import closing
from typing import Any

from pyroute2.netlink import NETLINK_GENERIC
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg

from reweave.dataplane.findings import Findings
from reweave.dataplane.linux import dumps
from reweave.dataplane.linux.message_classes import ETHTOOL_GET_FEATURES, ETHTOOL_SET_FEATURES, FeaturesMessage
from reweave.dataplane.linux.netlink import Netlink, nested, reader, request

FEATURE = "tx-ipxip6-segmentation"
HARMLESS_DRIVERS = {"veth"}
"""These pass a merged packet on whole, which is far quicker."""
_read_link = reader(ifinfmsg, ("IFLA_LINKINFO",))


def mend(netlink: Netlink, interfaces: Iterable[str], findings: Findings) -> None:
    """Turn the feature off wherever it may do harm, and name each interface on which it stays."""
    for name in interfaces:
        cause = "its driver keeps it on"
        try:
            links = map(_read_link, dumps.links(netlink, name))
            drivers = {link.get("IFLA_LINKINFO", {}).get("IFLA_INFO_KIND") for link in links}
            if drivers <= HARMLESS_DRIVERS or not _is_on(name):
                continue
            _turn_off(name)
            if not _is_on(name):
                findings.mended.append(f"{FEATURE} off on {name}")
                continue
        except OSError as error:
            if error.errno == errno.ENODEV:  # That is reported elsewhere.
                continue
            cause = str(error.strerror)
        findings.trouble.append(
            f"{name} may drop bulk TCP, since {FEATURE} cannot be turned off ({cause}); "
            f"run `ethtool -K {name} {FEATURE} off`, or use the kernel forwarder"
        )


def _is_on(interface: str) -> bool:
    (answer,) = _ethtool(interface, ETHTOOL_GET_FEATURES)
    return f"{FEATURE}\0".encode() in reader(FeaturesMessage, ("ACTIVE",))(answer)["ACTIVE"]


def _turn_off(interface: str) -> None:
    without_value = nested(ETHTOOL_A_BITSET_BITS_BIT=nested(ETHTOOL_A_BITSET_BIT_NAME=FEATURE))
    _ethtool(interface, ETHTOOL_SET_FEATURES, WANTED=nested(ETHTOOL_A_BITSET_BITS=without_value))


def _ethtool(interface: str, command: int, **values: Any) -> list[bytes]:
    values["HEADER"] = nested(ETHTOOL_A_HEADER_DEV_NAME=interface)
    with closing(Netlink(NETLINK_GENERIC)) as netlink:
        return netlink.answers(request(FeaturesMessage, netlink.family("ethtool"), 0, values, cmd=command, version=1))
