"""Traffic from a file, a folder of files, or a topology's own demands."""

from collections.abc import Callable, Sequence
from pathlib import Path

from reweave.models.formats.demands import check_size
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.readers import read_demands
from reweave.models.formats.records import Demands, identifier
from reweave.models.formats.to_traffic import identify, natural_key, roster_of, row_names, to_traffic
from reweave.models.parsing.text import MIB, Document, Place, quote, read_text
from reweave.models.values.topology import Topology
from reweave.models.values.traffic import Traffic


def read_traffic(
    path: Path, topology: Topology, options: ReadOptions, report: Callable[[str], None] | None = None
) -> tuple[Traffic, list[str]]:
    """The traffic in a file or folder, and what was assumed."""
    origin = Document(str(path), "")
    roster = roster_of(topology)
    order = _order(origin, topology, options)
    size = len(order or roster.hosts or roster.names)
    routers = {name.casefold() for name in (*roster.names, *roster.ids, *dict(roster.hosts))}
    parts: list[tuple[Demands, Sequence[str]]] = []
    count = 0
    for file in (files := _files(origin)):
        if report and parts:
            report(f"reading {path.name}: {len(parts)} of {len(files)} files")
        demands = read_demands(file, size, options, routers, report)
        count += len(demands.matrices)
        check_size(origin, count, max(demands.matrices.shape[1], len(topology.routers)))
        if demands.labels is None:
            names = row_names(demands.document, topology, demands.matrices.shape[1], order)
        elif demands.by_position:
            names = _by_position(demands, row_names(demands.document, topology, size, order))
        else:
            names = identify(demands.document, demands.labels, topology)
        parts.append((demands, names))
        # Under the folder's name, what was assumed of each of its files is said once.
        for assumption in demands.document.assumptions:
            origin.assume(assumption.removeprefix(f"{file.name}: "))
    if all(demands.time for demands, _ in parts):
        parts.sort(key=lambda part: natural_key(part[0].time[:100]))
    elif len(parts) > 1:
        origin.assume("its files are taken in the order of their names")
    return to_traffic(origin, parts, topology, options), origin.assumptions


def own_traffic(demands: Demands, topology: Topology, options: ReadOptions) -> Traffic:
    """The demands that a topology's file holds. Assumptions go to that file's document."""
    document = demands.document
    names = identify(document, demands.labels or {}, topology, by_id=True)
    return to_traffic(document, [(demands, names)], topology, options)


def _files(origin: Document) -> list[Path]:
    path = Path(origin.name)
    if not path.is_dir():
        return [path]
    files = [
        file
        for file in path.iterdir()
        if file.is_file()
        and file.suffix != ".hosts"
        and not file.name.lower().startswith((".", "readme", "licen", "thumbs.db", "desktop.ini"))
    ]
    if not files:
        raise origin.error(None, "the folder holds no file")
    return sorted(files, key=lambda file: natural_key(file.name))


def _order(origin: Document, topology: Topology, options: ReadOptions) -> list[str] | None:
    """The router of each row, from `--hosts`, or from the hosts file that YATES keeps with its demands."""
    path = options.hosts
    if path is None and roster_of(topology).hosts:
        traffic = Path(origin.name)
        folders = traffic.parent, traffic.parent / ".." / "hosts", traffic.parent / ".." / ".." / "hosts"
        stems = traffic.name.partition(".")[0], topology.name
        beside = (folder / f"{stem}.hosts{end}" for folder in folders for stem in stems for end in ("", ".gz"))
        if path := next(filter(Path.is_file, beside), None):
            origin.assume(f"rows and columns are taken in the order of {path.name} (--hosts sets another)")
    if path is None:
        return None
    document = read_text(path, limit=MIB, encoding=options.encoding)
    labels: dict[str, Place] = {}
    for line, text in document.lines():
        if not text.startswith("# ") and labels.setdefault(identifier(document, line, text, "name"), line) != line:
            raise document.error(line, f"{quote(text)} is listed twice")
    if not labels:
        raise document.error(None, "it names no router")
    return identify(document, labels, topology)


def _by_position(demands: Demands, routers: Sequence[str]) -> list[str]:
    for label, place in (demands.labels or {}).items():
        if not (label.isascii() and label.isdigit() and len(label) < 10 and int(label) < len(routers)):
            raise demands.document.error(place, f"no router {quote(label)}; they count from 0 to {len(routers) - 1}")
    return [routers[int(label)] for label in demands.labels or ()]
