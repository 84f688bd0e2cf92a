"""What routes cannot do: count by destination, carry hop limits, DSCP and ECN, mark skips, and guard the core."""

import shutil
import subprocess
from collections.abc import Collection

from pyroute2.netlink import NETLINK_NETFILTER, NLM_F_DUMP

from reweave.dataplane.addressing import CORE_BLOCK, LOOPBACK_BLOCK, SID_BLOCK, locator, router_address
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.forwarder import Count
from reweave.dataplane.kernel.fib import (
    EGRESS_BITS,
    EGRESS_MARKS,
    EGRESS_MARKS_MASK,
    GATE,
    SKIP_MARKS,
    SPREAD_IN,
    TUNNELS,
    TURN_IN,
    TURN_OUT,
    inside,
    skip_mark,
)
from reweave.dataplane.linux.message_classes import NftablesMessage
from reweave.dataplane.linux.netlink import Netlink, layout, reader, request
from reweave.dataplane.router import Router

STEERING = "steering"
"""The counter of packets that hosts sent to the core's addresses."""
_TABLE = "reweave"
_DESTINATION = "to_router_"
_NFT_MSG_GETTABLE, _NFT_MSG_GETCHAIN, _NFT_MSG_GETRULE, _NFT_MSG_GETOBJ = (10 << 8 | kind for kind in (1, 4, 7, 19))
_NFPROTO_INET = 1
_CE, _ECT1 = 0x52570002, 0x52570003
"""Marks by which a packet remembers its congestion mark across a decapsulation."""
_NO_BYPASS = 0x52570004
_LAST_HOP, _CLASS_AT = 1 << 24, 16
"""The bits of an egress's mark by which it remembers a hop limit of 1, or IPv4's traffic class."""


def find_nft() -> str | None:
    """The `nft` program, which lies outside an ordinary user's search path."""
    return shutil.which("nft") or shutil.which("nft", path="/usr/sbin:/sbin")


def install(router: Router, egresses: Collection[int] | None = None) -> None:
    """Replace the rules in one transaction. Counters keep their values; without `egresses`, they go on as they were."""
    program = find_nft()
    if not program:
        raise RequirementError("the kernel forwarder needs the nft program; install it with `apt install nftables`")
    script = _fixed(router) + ("" if egresses is None else _counting(egresses))
    done = subprocess.run([program, "-f", "-"], input=script, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RequirementError(f"nft refused the forwarder's rules: {done.stderr.partition(chr(10))[0]}")


class Counters:
    """Reads the counters over netlink, so that the agent never waits for a program."""

    def __init__(self) -> None:
        self._netlink = Netlink(NETLINK_NETFILTER)

    def by_destination(self) -> dict[int, Count]:
        """Traffic into the tunnels."""
        named = self.by_name().items()
        return {int(name.removeprefix(_DESTINATION)) - 1: count for name, count in named if name != STEERING}

    def by_name(self) -> dict[str, Count]:
        """Every counter of ours."""
        counters = map(reader(NftablesMessage), self._ours(_NFT_MSG_GETOBJ))
        return {each["NAME"]: Count(each["DATA"]["PACKETS"], each["DATA"]["BYTES"]) for each in counters}

    def ruleset(self) -> list[bytes]:
        """The table, its chains and its rules, in a form that is good only for seeing that they have changed."""
        kinds = _NFT_MSG_GETTABLE, _NFT_MSG_GETCHAIN, _NFT_MSG_GETRULE
        # The fixed fields hold a number that rises with any change to any table.
        return [body[layout(NftablesMessage).size :] for kind in kinds for body in self._ours(kind)]

    def close(self) -> None:
        """Close the socket."""
        self._netlink.close()

    def _ours(self, kind: int) -> list[bytes]:
        question = request(NftablesMessage, kind, NLM_F_DUMP, {"TABLE": _TABLE}, family=_NFPROTO_INET)
        read = reader(NftablesMessage, ("TABLE",))
        return [body for body in self._netlink.answers(question) if read(body)["TABLE"] == _TABLE]


def _fixed(router: Router) -> str:
    # Linux copies the outer hop limit from an inner IPv6 packet, and would drop it there and then if that is 1.
    # Such a packet has 2 for the moment of encapsulation, so that it expires at the egress, as traceroute expects.
    # It leaves the outer traffic class 0 for IPv4, and nft can copy that only bit by bit.
    bits = [1 << place for place in range(8)]
    names = ", ".join(f'"{name}"' for name in dict.fromkeys([*inside(router), SPREAD_IN]))  # Old routes may use that.
    from_gate = f'iifname "{TUNNELS}" meta mark & {EGRESS_MARKS_MASK} == {EGRESS_MARKS}'
    hooks = {"arriving": "prerouting priority raw", "encapsulated": "forward priority mangle"}
    hooks["delivered"] = "input priority mangle"
    chains = {
        **_skipping(router),
        "note_class": [f"@nh,8,8 & {bit} == {bit} meta mark set meta mark | {bit << _CLASS_AT}" for bit in bits],
        "copy_class": [
            f"meta mark & {bit << _CLASS_AT} != 0 ip6 version 6 @nh,0,16 set @nh,0,16 | {bit << 4}" for bit in bits
        ],
        "entering": [
            f"ip6 hoplimit 1 ip6 hoplimit set 2 meta mark set meta mark | {_LAST_HOP}",
            "meta nfproto ipv4 @nh,8,8 != 0 jump note_class",
            f"ip6 daddr {LOOPBACK_BLOCK} accept",  # Such as BGP's keepalives, which are no demand.
            "goto destinations",
        ],
        "entered": [
            f"meta mark & {_LAST_HOP} != 0 ip6 daddr != {SID_BLOCK} drop",
            f"meta mark & {_LAST_HOP} != 0 @th,56,8 set 1",
            f"meta mark & {0xFF << _CLASS_AT} != 0 jump copy_class",
            "meta mark set 0",
        ],
        # RFC 6040, section 4.2. In transit the header is still the one that was marked, and nothing changes.
        "congestion": [
            *(f"meta mark {_CE} {header} ecn not-ect drop" for header in ("ip", "ip6")),
            *(f"meta mark {_CE} {header} ecn set ce" for header in ("ip", "ip6")),
            *(f"{header} ecn ect0 {header} ecn set ect1" for header in ("ip", "ip6")),
            "meta mark set 0",
        ],
        "arriving": [
            f"ip6 daddr {CORE_BLOCK} iifname != {{ {names} }} counter name {STEERING} drop",
            f'iifname {{ "{TURN_IN}", "{GATE}" }} goto turned',  # An earlier release's routes turn through the gate.
            f"ip6 ecn ce ip6 daddr {SID_BLOCK} meta mark set {_CE}",
            f"ip6 ecn ect1 ip6 daddr {SID_BLOCK} meta mark set {_ECT1}",
            f"{from_gate} goto entering",
        ],
        "encapsulated": [
            f"meta mark & 0xffff0000 == {SKIP_MARKS} goto skipped",
            f"meta mark {{ {_CE}, {_ECT1} }} jump congestion",
            f"{from_gate} jump entered",
            f'iifname "{TUNNELS}" ip6 daddr {SID_BLOCK} ip6 hoplimit set 255',
        ],
        "delivered": [f"meta mark {{ {_CE}, {_ECT1} }} jump congestion"],
    }
    table = f"inet {_TABLE}"
    lines = [f"add table {table}", f"add counter {table} {STEERING}", f"add chain {table} destinations"]
    for chain, rules in chains.items():
        hook = f"{{ type filter hook {hooks[chain]}; policy accept; }}" if chain in hooks else ""
        lines += [f"add chain {table} {chain} {hook}", f"flush chain {table} {chain}"]
        lines += [f"add rule {table} {chain} {rule}" for rule in rules]
    return "\n".join(lines) + "\n"


def _skipping(router: Router) -> dict[str, list[str]]:
    """The chains that go with `fib.turned` and `fib.skips`. They follow from the ports, so no repair waits for nft."""
    own = router_address(router.number)
    lent = own + 1
    marks = {skip_mark(neighbour): locator(neighbour) for neighbour in router.neighbours}
    return {
        # nft cannot add. One more in Segments Left turns its lowest 0 into a 1, and the 1s below that into 0s.
        "undo_end": [
            *(f"meta mark {mark} ip6 daddr set {sids[0]}" for mark, sids in marks.items()),
            f"meta mark set {_NO_BYPASS}",
            *(
                f"ip6 version 6 @nh,336,16 & {bits} == {bits >> 1} @nh,336,16 set @nh,336,16 ^ {bits} accept"
                for bits in ((2 << place) - 1 for place in range(7))
            ),
        ],
        "turned": [
            f"meta mark {_NO_BYPASS} meta mark set 0 accept",
            *(f"ip6 daddr {sids} meta mark set {mark}" for mark, sids in marks.items()),
            f"meta mark & 0xffff0000 == {SKIP_MARKS} ip6 saddr {own} ip6 saddr set {lent}",
        ],
        "skipped": [
            f"ip6 saddr {lent} ip6 saddr set {own}",
            f'oifname {{ "{TURN_OUT}", "{TUNNELS}" }} goto undo_end',
            f"@th,64,128 == {int(lent):#x} @th,176,16 set {int(own) & 0xFFFF}",
            "meta mark set 0",
        ],
    }


def _counting(egresses: Collection[int]) -> str:
    names = {number + 1: f"{_DESTINATION}{number + 1}" for number in sorted(egresses)}
    lines = [f"add counter inet {_TABLE} {name}" for name in names.values()]
    lines.append(f"flush chain inet {_TABLE} destinations")
    if items := ", ".join(f'{bits} : "{name}"' for bits, name in names.items()):
        lines.append(f"add rule inet {_TABLE} destinations counter name meta mark & {EGRESS_BITS} map {{ {items} }}")
    return "\n".join(lines) + "\n"
