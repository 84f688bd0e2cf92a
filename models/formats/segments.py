"""Ethernet segments, which lab files and IGPs describe by the ports on them, as links between two ends."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from reweave.models.formats.records import Link, Node, Written
from reweave.models.parsing.rates import parse_amount
from reweave.models.parsing.text import Document, quote_some


def join_ports(document: Document, ports: Iterable[Link]) -> tuple[list[Link], list[Node]]:
    """Links, one entry for each direction, and the nodes that they add. A port leads from a router to a segment's name.

    Two ports make a link. More make a star round a node that stands for the switch: a mesh would have capacity and
    detours that the segment lacks.
    """
    segments: dict[str, list[Link]] = {}
    for port in ports:
        segments.setdefault(port.target, []).append(port)
    links, switches = [], []
    for name, members in segments.items():
        if len(members) == 2:
            links += [port._replace(target=other.source) for port, other in (members, members[::-1])]
        elif len(members) > 2:
            switches.append(Node(members[0].place, name, is_segment=True))
            links += _star(members)
    if switches:
        names = quote_some(switch.id for switch in switches)
        document.assume(f"a segment with more than two routers becomes a router in their middle: {names}")
    if stubs := sum(len(members) == 1 for members in segments.values()):
        document.assume(f"segments with one router are left out ({stubs})")
    return links, switches


def _star(ports: Sequence[Link]) -> list[Link]:
    # Crossing a segment costs the metric of the port that sends. No metric may be 0, so the way out takes a share.
    share = min(_amount(port, "metric")[0] or math.inf for port in ports) / 2
    links = []
    for port in ports:
        halved = _changed(port, "delay", lambda delay: delay / 2)
        links.append(_changed(halved, "metric", lambda cost: cost - share))
        links.append(_changed(halved, "metric", lambda _: share)._replace(source=port.target, target=port.source))
    return links


def _amount(port: Link, meaning: str) -> tuple[float, str]:
    """An attribute's number and the unit beside it; 0 if it has none."""
    with suppress(KeyError, ValueError):
        return parse_amount(port.attributes[meaning].value)
    return 0, ""


def _changed(port: Link, meaning: str, change: Callable[[float], float]) -> Link:
    amount, unit = _amount(port, meaning)
    changed = {meaning: Written(change(amount), unit or port.attributes[meaning].unit)} if amount else {}
    return port._replace(attributes={**port.attributes, **changed})
