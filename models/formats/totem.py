"""The TOTEM toolbox's XML: a domain's topology, or one traffic matrix."""

from dataclasses import replace

from reweave.models.formats.demands import Entry, gather
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Demands, Listing, link_from, node_from, unit_from
from reweave.models.parsing.text import Document
from reweave.models.parsing.xmltree import Element, load_xml


def read_totem(document: Document, _: ReadOptions) -> Listing:
    """Either file. Each link is one direction."""
    root = load_xml(document)
    units = {unit.attributes.get("type"): unit.attributes.get("value") for unit in root.all("info/units/unit")}
    unit_bps = unit_from(document, root.line, units.get("bandwidth") or "kbps")
    if not units.get("bandwidth"):
        document.assume("it states no unit, so rates are taken in TOTEM's usual kbit/s")
    if matrices := [root] if root.tag == "intratm" else root.all("IntraTM"):
        return Listing([], demands=replace(_matrix(document, matrices, unit_bps), time=root.text("info/date")))
    document.saw("file", (child.tag for child in root.children), ("info", "topology", "igp", "srlgs"))
    nodes, states = [], {}
    for node in root.all("topology/nodes/node"):
        nodes.append(node_from(document, node.line, node.attributes.get("id"), _attributes(node, "location")))
        states[nodes[-1].id] = node.text("status")
    igp = {link.attributes.get("id"): link for link in root.all("igp/links/link")}
    links = []
    for link in root.all("topology/links/link"):
        ends = [_attributes(link, end).get("node") for end in ("from", "to")]
        routed = igp.get(link.attributes.get("id"), link)
        keys: dict[str, object] = {child.tag: child.text() for child in link.children}
        keys |= {
            "bw": link.text("bw") or routed.text("static/mbw") or routed.text("static/mrbw"),
            "id": link.attributes.get("id"),
            "delay unit": units.get("delay"),
            "metric": routed.text("static/metric"),
            "srlgs": [group.text() for group in link.all("srlgs/srlg")] or None,
            "status": list(filter(None, (link.text("status"), *(states.get(end or "") for end in ends)))) or None,
        }
        links += [each._replace(unit_bps=unit_bps) for each in link_from(document, link.line, ends, keys)]
    return Listing(links, nodes, directed=True)


def _attributes(element: Element, tag: str) -> dict[str, str]:
    return next((child.attributes for child in element.all(tag)), {})


def _matrix(document: Document, matrices: list[Element], unit_bps: float) -> Demands:
    if len(matrices) > 1:
        raise document.error(matrices[1].line, "a second <IntraTM>; keep one matrix in a file, and name their folder")
    entries = (
        Entry(target.line, source.attributes.get("id"), target.attributes.get("id"), target.text())
        for source in matrices[0].all("src")
        for target in source.all("dst")
    )
    return gather(document, entries, unit_bps=unit_bps)
