"""What reading costs, in CPU time.

The first table reads each format at one size and at ten times that size, with the least time of three runs. The second
holds `reweave inspect`, start-up included, against a pass with Python's `csv`. The third refuses oversized files under
a cap on memory. `reading.py growth`, `rows` or `refusals` prints one of them.
"""

import csv
import gzip
import io
import json
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from tables import header, row

from reweave.models.inputs.network import load_topology, load_traffic

ROUTERS = 12
"""In the network that traffic is read for."""
ROWS = 900_000
MEMORY_CAP_BYTES = 3 * 2**30
"""Of address space, most of which the libraries only reserve."""


def ring(size: int) -> Iterator[tuple[int, int]]:
    """Two links for each router."""
    return ((router, (router + step) % size) for router in range(size) for step in (1, 2))


def topologies(size: int) -> dict[str, str]:
    """A network of `size` routers in each format."""

    def nodes(line: str) -> str:
        return "".join(line.format(router) + "\n" for router in range(size))

    def links(line: str) -> str:
        return "".join(line.format(*ends) + "\n" for ends in ring(size))

    xml_link = "<link><source>{}</source><target>{}</target></link>"
    return {
        "GraphML": "<graphml><graph>"
        + nodes('<node id="{}"/>')
        + links('<edge source="{}" target="{}"/>')
        + "</graph></graphml>",
        "GML": "graph [\n" + nodes('node [ id {} label "None" ]') + links("edge [ source {} target {} ]") + "]",
        "node-link": json.dumps({"links": [{"source": a, "target": b, "capacity": "9.92"} for a, b in ring(size)]}),
        "SNDlib native": f"NODES (\n{nodes('{} ( 0 0 )')})\nLINKS (\n{links('L ( {} {} ) 10 0 0 0 ( )')})\n",
        "SNDlib XML": "<network><networkStructure><nodes>"
        + nodes('<node id="{}"/>')
        + f"</nodes><links>{links(xml_link)}</links></networkStructure></network>",
        "REPETITA": f"NODES {size}\nlabel\n{nodes('n{} 0 0')}EDGES {2 * size}\nlabel\n{links('e {} {} 1 1000 1')}",
        "YATES": "digraph {\n" + links('s{} -> s{} [capacity="1Gbps"];') + "}",
        "CFR-RL": f"Node_num: {size} Edge_num: {2 * size}\nnames\n{links('0 {} {} 1 1000')}",
        "CSV links": "source,target,capacity\n" + links("r{},r{},10 Gbps"),
        "YAML links": "links:\n" + links("- [r{}, r{}, 10G]"),
    }


def series(count: int) -> dict[str, bytes]:
    """`count` matrices in each format; a tenth as many where every demand takes a row."""
    matrices = np.random.default_rng(0).random((count, ROUTERS, ROUTERS)) * 1e8
    text, array = io.BytesIO(), io.BytesIO()
    np.savetxt(text, matrices.reshape(count, -1), "%.6e")
    np.save(array, matrices)
    rows = "".join(f"{t},{a},{b},{bps:.1f}\n" for (t, a, b), bps in np.ndenumerate(matrices[: count // 10]))
    return {
        "matrix per line": text.getvalue(),
        "the same, gzipped": gzip.compress(text.getvalue(), 1),
        ".npy": array.getvalue(),
        "CSV rows": f"time,source,target,rate\n{rows}".encode(),
    }


def seconds(read: Callable[[Path], object], path: Path, content: str | bytes) -> float:
    """The least CPU time of three readings."""
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    times = []
    for _ in range(3):
        started = time.process_time()
        read(path)
        times.append(time.process_time() - started)
    return min(times)


def workbook(rows: int) -> bytes:
    """An xlsx file with so many rows of time, source, target and rate."""
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    relation = f'<Relationships><Relationship Id="r" Type="{kind}/{{}}" Target="{{}}"/></Relationships>'
    line = '<row r="{0}"><c r="A{0}"><v>{1}</v></c><c r="B{0}"><v>0</v></c><c r="C{0}"><v>1</v></c>'
    line += '<c r="D{0}"><v>{0}</v></c></row>'
    cells = "".join(line.format(number, number // 100) for number in range(1, rows + 1))
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("_rels/.rels", relation.format("officeDocument", "xl/workbook.xml"))
        book.writestr("xl/_rels/workbook.xml.rels", relation.format("worksheet", "worksheets/1.xml"))
        sheets = '<sheets><sheet name="Demands" sheetId="1" r:id="r"/></sheets>'
        book.writestr("xl/workbook.xml", f'<workbook xmlns:r="{kind}">{sheets}</workbook>')
        book.writestr("xl/worksheets/1.xml", f"<worksheet><sheetData>{cells}</sheetData></worksheet>")
    return file.getvalue()


def command(*arguments: object, status: int = 0) -> tuple[float, str]:
    """The CPU seconds of a `reweave` command with its children, and the last line of its standard error."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, "-m", "reweave.scripts", *map(str, arguments)],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP_BYTES,) * 2),
    )
    if done.returncode != status:
        raise RuntimeError(done.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), done.stderr.strip().rpartition("\n")[2]


def growth(network: Path, path: Path) -> None:
    """Reading time should be linear in the size of a file."""
    read_traffic = partial(load_traffic, topology=load_topology(network)[0])
    header("Format", "Larger file, MB", "Seconds", "Times the smaller file's")
    for read, make, size in ((load_topology, topologies, 1000), (read_traffic, series, 1000)):
        small, large = make(size), make(10 * size)
        for name in small:
            short, long = seconds(read, path, small[name]), seconds(read, path, large[name])
            row(name, f"{len(large[name]) / 1e6:.1f}", f"{long:.2f}", f"{long / short:.1f}")


def rows(network: Path, path: Path) -> None:
    """A long list of demands should cost at most ten passes with `csv`."""
    header("Times", "MB", "csv, s", "inspect, s", "Of that, start-up, s", "Ratio")
    rates = np.random.default_rng(0).random((ROWS // ROUTERS**2, ROUTERS, ROUTERS)) * 1e8
    steps = np.arange(len(rates))
    dates = np.datetime64("2026-03-01T00:00:00") + steps * np.timedelta64(5, "m")
    for name, times in (("Timestamps", dates.astype(str).tolist()), ("Numbers", steps.tolist())):
        lines = [f"{times[step]},{a},{b},{bps:.1f}\n" for (step, a, b), bps in np.ndenumerate(rates)]
        path.write_text("".join(["time,source,target,rate\n", *lines]))
        (short := path.with_name("short")).write_text("".join(["time,source,target,rate\n", *lines[:100]]))
        runs = []
        for _ in range(3):  # Side by side, since a machine's speed drifts.
            started = time.process_time()
            with path.open(newline="") as file:
                for _cells in csv.reader(file):
                    pass
            plain_s = time.process_time() - started
            runs.append([plain_s, *(command("inspect", network, "--traffic", each)[0] for each in (path, short))])
        plain_s, inspect_s, start_s = np.median(runs, axis=0)
        figures = (f"{each:.2f}" for each in (plain_s, inspect_s, start_s))
        row(name, f"{path.stat().st_size / 1e6:.0f}", *figures, f"{inspect_s / plain_s:.1f}")


def refusals(network: Path, path: Path) -> None:
    """An oversized file should be refused within 3 seconds."""

    def refuse(name: str, content: str | bytes, *arguments: object) -> None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        spent_s, message = command(*arguments, status=2)
        row(name, f"{spent_s:.1f}", message.rpartition(": ")[2].partition(";")[0])

    header("Input", "Seconds", "Cause")
    large = topologies(400_000)
    large["CSV links, with a bad line"] = large["CSV links"].replace("10 Gbps", "ten", 1)
    large["CSV links, no header"] = large["CSV links"].partition("\n")[2]
    for name, text in large.items():
        refuse(f"400,000 routers, {name}", text, "inspect", path)
    pairs = [f"r{one},r{other}" for one, other in ring(1000)]
    refuse(
        "2,000 bundles of 999", "from,to,capacity\n" + "".join(f"{pair},999x1G\n" for pair in pairs), "inspect", path
    )
    refuse("900,000 parallel rows", "from,to\n" + "".join(f"{pair}\n" for pair in pairs) * 450, "inspect", path)
    refuse("A workbook of 600,000 rows", workbook(600_000), "inspect", network, "--traffic", path)
    refuse("`plan` on 40,000 routers", topologies(40_000)["CSV links"], "plan", path, "-o", path.with_name("plan"))


def main() -> None:
    """Print Markdown tables."""
    tables = {table.__name__: table for table in (growth, rows, refusals)}
    with tempfile.TemporaryDirectory() as folder:
        network = Path(folder) / "network"
        network.write_text(topologies(ROUTERS)["CFR-RL"])
        for name in sys.argv[1:] or tables:
            tables[name](network, Path(folder) / "input")
            print()


if __name__ == "__main__":
    main()
