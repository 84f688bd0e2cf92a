"""What FRRouting prints of its link-state databases: OSPF's, IS-IS's, and that of traffic engineering for either."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Network
from itertools import pairwise
from typing import Any

from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Link, Listing, Node, Written, identifier, short_name
from reweave.models.formats.segments import join_ports
from reweave.models.parsing.jsontree import as_dict, as_list, at, folded, load_json
from reweave.models.parsing.rates import parse_amount
from reweave.models.parsing.text import Document, Place, quote

_SYSTEM_ID = r"[0-9a-f]{4}\.[0-9a-f]{4}\.[0-9a-f]{4}"
_MAX_AGE_S = 3600
"""RFC 2328, appendix B."""
_OVERFLOWED_BPS = 10**10 % 2**32
"""What FRRouting 8 makes of a port of 10 Gbit/s, such as a veth, unless `max-bw` sets more."""
_UNKNOWN_BPS = 10e6
"""What it advertises for a port whose speed it does not know."""
_IN_TEXT = {
    "localifaceip": r"Local Interface IP Address\(es\): (\S+)",
    "remoteifaceip": r"Remote Interface IP Address\(es\): (\S+)",
    "hostname": r"Hostname: (\S+)",
    "maxbandwithbytessec": r"Maximum Bandwidth: (\S+) .*",
    "microsec": r"\w+ Average Link Delay: (\d+) .*",
}


def read_frr(document: Document, _: ReadOptions) -> Listing:
    """Any of them. Each end of a link advertises its own direction."""
    if "link-state database:" in document.text:
        return _isis(document, _text_levels(document))
    content = load_json(document)
    if at(content, "ted"):
        return _ted(document, content["ted"])
    if levels := [level for area in as_list(at(content, "areas")) for level in as_list(at(area, "levels")) if level]:
        if any(at(level, "lsp") for level in levels):
            raise document.error(
                None,
                "this FRRouting's JSON holds only the last LSP of its IS-IS database; "
                "save `show isis database detail` as text, or `show isis mpls-te database json`",
            )
        return _isis(document, [[folded(lsp) for lsp in as_list(at(level, "lsps"))] for level in levels])
    return _ospf(document, content)


def _ted(document: Document, ted: Any) -> Listing:
    nodes = []
    for number, vertex in enumerate(as_list(at(ted, "vertices"))):
        place, key = f"vertices[{number}]", at(vertex, "vertex-id")
        name = identifier(document, place, at(vertex, "name") or at(vertex, "router-id") or key, "router's name")
        nodes.append(Node(place, identifier(document, place, key, "vertex-id"), name))
    ipv4: list[Link] = []
    ipv6: list[Link] = []
    loose = 0
    for number, edge in enumerate(as_list(at(ted, "edges"))):
        ends, te = (at(edge, "local-vertex-id"), at(edge, "remote-vertex-id")), as_dict(at(edge, "edge-attributes"))
        if None in ends:
            loose += 1
            continue
        groups = [at(group, "srlg") for group in as_list(te.get("srlgs"))]
        facts = at(edge, "metric"), te.get("max-link-bandwidth"), te.get("delay"), groups
        only_ipv6 = ":" in str(at(edge, "edge-id")) or ("local-address-v6" in te and "local-address" not in te)
        name = _lowest(te.get(f"{end}-address{'-v6' * only_ipv6}") for end in ("local", "remote"))
        (ipv6 if only_ipv6 else ipv4).append(_link(document, f"edges[{number}]", ends, *facts)._replace(name=name))
    links = ipv4 + _further_ports(document, ipv4, ipv6)
    if loose:
        document.warn(
            f"links whose far end the TE database does not know, such as LANs, are left out ({loose}); "
            "`show ip ospf database router json` and `show isis database detail` have the LANs"
        )
    by_ospf = "OSPF" in str(at(ted, "name")).upper()
    return _listing(document, _with_stub_routers(nodes, links) if by_ospf else nodes, links, [])


def _further_ports(document: Document, ipv4: list[Link], ipv6: list[Link]) -> list[Link]:
    """The IPv6 edges that are not the port of an IPv4 edge again, which has the same ends and no other speed."""
    speeds: dict[tuple[str, str], Counter[object]] = defaultdict(Counter)
    for link in ipv4:
        speeds[link.source, link.target][str(link.capacity)] += 1
    further = []
    for link in sorted(ipv6, key=lambda link: link.capacity is None):
        left = speeds[link.source, link.target]
        alike = left if link.capacity is None else (str(link.capacity), "None")
        if speed := next((speed for speed in alike if left[speed]), None):
            left[speed] -= 1
        else:
            further.append(link)
    if twice := len(ipv6) - len(further):
        document.assume(f"ports that are listed for both IPv4 and IPv6 count once ({twice})")
    return further


def _lowest(addresses: Iterable[object]) -> str:
    """A name on which both ends of a circuit agree."""
    return min(filter(None, map(short_name, addresses)), default="")


def _subnet(address: object, stub: Any) -> str:
    """The name of an OSPF circuit: the stub network that follows its link, if that holds its address."""
    with suppress(ValueError):
        subnet = IPv4Network(f"{at(stub, 'networkAddress')}/{at(stub, 'networkMask')}")
        if IPv4Address(str(address)) in subnet:
            return str(subnet.network_address)
    return short_name(address)


def _ospf(document: Document, content: Any) -> Listing:
    nodes: dict[str, Node] = {}
    links, ports = [], []
    seen: dict[tuple[str, str, str], object] = {}
    for lsa in _router_lsas(content):
        router = identifier(document, "a router LSA", lsa.get("advertisingRouter"), "advertising router")
        place = f"the LSA of {router}"
        if lsa.get("lsaAge") == _MAX_AGE_S:
            continue
        nodes.setdefault(router, Node(place, router))
        for link, following in pairwise([*as_dict(lsa["routerLinks"]).values(), None]):
            metric, address = at(link, "tos0Metric"), at(link, "routerInterfaceAddress")
            # One port may serve several areas (RFC 5185), and a file may hold the answers of several routers.
            port = router, str(address), str(at(link, "neighborRouterId"))
            if address and seen.setdefault(port, lsa) is not lsa:
                continue
            if lan := at(link, "designatedRouterAddress"):
                ports.append(_link(document, place, (router, f"LAN {lan}"), metric))
            elif at(link, "neighborRouterId") and "Virtual" not in str(at(link, "linkType")):
                found = _link(document, place, (router, at(link, "neighborRouterId")), metric)
                links.append(found._replace(name=_subnet(address, following)))
    if not nodes:
        cure = "save `show ip ospf database router json` or `show isis database detail`"
        raise document.error(None, f"it describes no router's links; {cure}")
    return _listing(document, _with_stub_routers(list(nodes.values()), links + ports), links, ports)


def _with_stub_routers(nodes: list[Node], links: list[Link]) -> list[Node]:
    """An OSPF router asks for no transit by giving all its links the highest metric (RFC 6987)."""
    stubs = {link.source for link in links} - {link.source for link in links if link.named("metric") != "65535"}
    return [node._replace(no_transit=node.id in stubs) for node in nodes]


def _router_lsas(content: Any) -> Iterator[dict[str, Any]]:
    """At any depth, since that differs between commands and releases."""
    if "routerLinks" in as_dict(content):
        yield content
    elif isinstance(content, dict | list):
        for item in content.values() if isinstance(content, dict) else content:
            yield from _router_lsas(item)


def _text_levels(document: Document) -> list[list[dict[str, Any]]]:
    """The LSPs of each level in `show isis database detail`, in the shape that later releases give them as JSON."""
    levels: list[list[dict[str, Any]]] = []
    facts: dict[str, Any] = {}
    whole = True
    for count, (number, line) in enumerate(document.lines()):
        document.check_bounds(number, 0, count)
        text = " ".join(line[:300].split())
        if text.endswith("link-state database:"):
            levels.append([])
            whole = False
        elif levels and (head := re.fullmatch(r"(\S+\.\w\w-\w\w) (?:\* )?\d+ 0x\w+ 0x\w+ (\S+) (\S+)", text)):
            levels[-1].append(facts := {"lsp": {"id": head[1]}, "holdtime": head[2], "attpol": head[3]})
        elif (
            levels and levels[-1] and (reach := re.match(r"(Extended|MT|IS) Reachability: (\S+) \(Metric: (\d+)", text))
        ):
            facts = {"mtid": reach[1], "id": reach[2], "metric": reach[3]}
            levels[-1][-1].setdefault("extreach", []).append(facts)
        else:
            whole |= bool(re.fullmatch(r"\d+ LSPs", text))
            facts.update({key: found[1] for key, sign in _IN_TEXT.items() if (found := re.fullmatch(sign, text))})
    if not whole:
        raise document.error(document.text.count("\n") + 1, "the count of LSPs is missing; the file is truncated")
    return levels


def _isis(document: Document, levels: list[list[dict[str, Any]]]) -> Listing:
    nodes: dict[str, Node] = {}
    arcs: dict[tuple[str, str], list[Link]] = {}
    for lsps in levels:
        routers = _isis_routers(lsps)
        found: dict[tuple[str, str], list[Link]] = {}
        for system, (name, own) in zip(_system_ids(document, lsps, routers), routers.items(), strict=True):
            place = f"the LSP of {name}"
            hostname = identifier(document, place, own[0].get("hostname") or name, "hostname")
            # Only the first fragment's bit counts (RFC 3787), and a bit in either level is taken for both.
            overloaded = str(own[0].get("attpol")).endswith("/1") or (system in nodes and nodes[system].no_transit)
            nodes[system] = Node(place, system, hostname, no_transit=overloaded)
            groups: dict[str, list[Any]] = {}
            for group in (group for lsp in own for group in as_list(lsp.get("srlg"))):
                groups.setdefault(str(at(group, "neighbor")), []).extend(as_list(at(group, "values")))
            for target, reach in _neighbours(own):
                delay_us = reach.get("microsec") or folded(reach.get("avgdelay")).get("microsec")
                ends = system, target[:-3] if target.endswith(".00") else f"LAN {target}"
                facts = reach.get("metric"), reach.get("maxbandwithbytessec"), delay_us, groups.get(target)
                address = _lowest(reach.get(f"{end}ifaceip") for end in ("local", "remote"))
                found.setdefault(ends, []).append(_link(document, place, ends, *facts)._replace(name=address))
        arcs |= found  # A link that is in both levels counts once.
    listed = [link for links in arcs.values() for link in links]
    if not listed:
        raise document.error(None, "it describes no router's links; save `show isis database detail`")
    ports = [link for link in listed if link.target.startswith("LAN ")]
    return _listing(document, list(nodes.values()), [link for link in listed if link.target[:4] != "LAN "], ports)


def _isis_routers(lsps: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """The fragments of each router that has a neighbour, by its name in the LSPs' ids."""
    routers: dict[str, list[dict[str, Any]]] = {}
    name = ""
    for lsp in lsps:
        stem, _, part = str(at(lsp, "lsp", "id")).rpartition(".")
        if part == "00-00":  # An id cuts the hostname short, so that several routers may share one.
            name = str(lsp.get("hostname") or stem) if not re.fullmatch(_SYSTEM_ID, stem) else stem
        if part.startswith("00-") and not str(lsp.get("holdtime")).startswith("("):
            routers.setdefault(name, []).append(lsp)
    return {name: own for name, own in routers.items() if _neighbours(own)}


def _neighbours(lsps: list[dict[str, Any]]) -> list[tuple[str, dict[str, Any]]]:
    """An adjacency may be listed with wide metrics, for further topologies and with narrow ones; the first counts."""
    kinds: dict[str, dict[str, list[dict[str, Any]]]] = {}
    for lsp in lsps:
        for reach in map(folded, [*as_list(lsp.get("extreach")), *as_list(lsp.get("oldreachstyle"))]):
            kind = {"Extended": "0", "MT": "1"}.get(str(reach.get("mtid")), "2") + str(reach.get("mtname"))
            kinds.setdefault(str(reach.get("id") or reach.get("isreach")), {}).setdefault(kind, []).append(reach)
    return [(target, reach) for target, listed in kinds.items() for reach in listed[min(listed)]]


def _system_ids(document: Document, lsps: list[dict[str, Any]], routers: dict[str, list[dict[str, Any]]]) -> list[str]:
    """An LSP goes by hostname, and a neighbour by system id. Only the LSPs' order, that of the ids, joins the two."""
    stated = {name: key for key, name in re.findall(rf"(?m)^[ \d*]{{0,12}}\b({_SYSTEM_ID}) +(\S+) *$", document.text)}
    stated |= {name: name for name in routers if re.fullmatch(_SYSTEM_ID, name)}
    if routers.keys() <= stated.keys():
        return [stated[name] for name in routers]
    ids = sorted({target[:-3] for lsp in lsps for target, _ in _neighbours([lsp])})
    if len(ids) == len(routers):
        own = zip(ids, routers.values(), strict=True)
        arcs = {(key, target[:-3]) for key, each in own for target, _ in _neighbours(each) if target.endswith(".00")}
        if all(arc[::-1] in arcs and arc[0] != arc[1] for arc in arcs):
            return ids
    cure = "save `show isis hostname` and `show isis database detail` as text in one file"
    raise document.error(None, f"its hostnames cannot be matched to system ids, as some LSPs are stale; {cure}")


def _link(
    document: Document,
    place: Place,
    ends: tuple[object, object],
    metric: object,
    bytes_per_s: object = None,
    delay_us: object = None,
    groups: object = None,
) -> Link:
    facts = {"metric": Written(metric), "delay": Written(delay_us, "us"), "srlg": Written(groups)}
    capacity = bytes_per_s or None
    with suppress(ValueError):  # It has passed through a 32-bit float.
        capacity = float(f"{8 * parse_amount(bytes_per_s)[0]:.6g}") or None
    source, target = (identifier(document, place, end, "router") for end in ends)
    return Link(
        place, source, target, capacity, 1.0, attributes={key: each for key, each in facts.items() if each.value}
    )


def _listing(document: Document, nodes: list[Node], links: list[Link], ports: list[Link]) -> Listing:
    joined, switches = join_ports(document, ports)
    links, known = links + joined, {node.id for node in nodes + switches}
    if strays := [link.target for link in links if link.target not in known]:
        document.warn(
            f"links to routers that the database lacks, such as {quote(strays[0])}, are left out ({len(strays)})"
        )
    links = [link for link in links if link.target in known]
    arcs = {(link.source, link.target) for link in links}
    if one_way := sum(arc[::-1] not in arcs for arc in arcs):
        document.warn(f"links that only one end advertises are kept, though an IGP would not use them ({one_way})")
    suspect = [link for link in links if isinstance(bps := link.capacity, float) and abs(bps - _OVERFLOWED_BPS) < 1e4]
    if unset := len(suspect) + sum(link.capacity == _UNKNOWN_BPS for link in links):
        document.warn(
            "10 Mbit/s and 1.41 Gbit/s are what FRRouting advertises for a port of unknown speed and, by an overflow, "
            f"for one of 10 Gbit/s; they are used as written ({unset} ports; `max-bw` under `link-params` sets it)"
        )
    return Listing(links, nodes + switches, directed=True)
