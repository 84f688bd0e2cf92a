"""Reading time should be linear in the size of a file.

This reads each format at one size and at ten times that size, and reports the least CPU time of three runs, and the
ratio of the two.
"""

import gzip
import io
import json
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from tables import header, row

from reweave.models.inputs.network import load_topology, load_traffic

ROUTERS = 12
"""In the network that traffic is read for."""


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


def main() -> None:
    """Print a Markdown table."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input"
        path.write_text(topologies(ROUTERS)["CFR-RL"])
        read_traffic = partial(load_traffic, topology=load_topology(path)[0])
        header("Format", "Larger file, MB", "Seconds", "Times the smaller file's")
        for read, make, size in ((load_topology, topologies, 1000), (read_traffic, series, 1000)):
            small, large = make(size), make(10 * size)
            for name in small:
                short, long = seconds(read, path, small[name]), seconds(read, path, large[name])
                row(name, f"{len(large[name]) / 1e6:.1f}", f"{long:.2f}", f"{long / short:.1f}")


if __name__ == "__main__":
    main()
