"""GraphML. NetworkX's reader would expand entities, and could not say on which line a bad value stands."""

from collections.abc import Iterator

from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Listing, link_from, node_from
from reweave.models.parsing.text import Document
from reweave.models.parsing.xmltree import Element, load_xml

_LABELS = ("nodelabel", "edgelabel", "label", "label.text")


def read_graphml(document: Document, _: ReadOptions) -> Listing:
    """The one graph of a GraphML file."""
    root = load_xml(document)
    graphs = root.all("graph")
    if len(graphs) != 1:
        raise document.error(root.line, f"expected one <graph> in <graphml>, but found {len(graphs)}")
    graph = graphs[0]
    for element in graph.all("hyperedge") + graph.all("node/graph"):
        raise document.error(element.line, "hyperedges and nested graphs are not read; flatten them into edges")

    keys = root.all("key")
    names = {key.attributes.get("id", ""): key.attributes.get("attr.name", "") for key in keys}
    defaults = {
        kind: {
            key.attributes.get("attr.name", ""): key.text("default")
            for key in keys
            if key.attributes.get("for", "all") in (kind, "all") and key.text("default")
        }
        for kind in ("node", "edge")
    }
    document.check_bounds(root.line, 0, sum(len(defaults[kind]) * len(graph.all(kind)) for kind in defaults))

    def attributes(element: Element) -> dict[str, str]:
        data = {each.attributes.get("key", ""): each for each in element.all("data")}
        given = {names.get(key) or key: each.text() for key, each in data.items() if not each.children}
        labels = [label for each in data.values() for label in _labels(each)]
        if labels and not given.get("label"):
            given["label"] = labels[0] if element.tag == "node" else " ".join(labels)
        return defaults[element.tag] | given

    nodes = [node_from(document, node.line, node.attributes.get("id"), attributes(node)) for node in graph.all("node")]
    links = []
    for edge in graph.all("edge"):
        ends = edge.attributes.pop("source", None), edge.attributes.pop("target", None)
        links += link_from(document, edge.line, ends, edge.attributes | attributes(edge))
    # yEd calls every drawing directed.
    drawn = any("yfiles.type" in key.attributes for key in keys)
    return Listing(links, nodes, directed=(graph.attributes.get("edgedefault") == "directed" and not drawn) or None)


def _labels(element: Element) -> Iterator[str]:
    """The texts that yEd and yEd Live show on a node or an edge."""
    for child in element.children:
        if child.tag in _LABELS and (text := child.text() or child.attributes.get("Text")):
            yield text
        else:
            yield from _labels(child)
