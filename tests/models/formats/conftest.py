"""One small network and one series of traffic, written in every format."""

import io
import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from reweave.models.formats.options import ReadOptions
from reweave.models.inputs.network import load_topology, load_traffic, read_network

NAMES = ["Zürich", "Bern", "Basel", "Chur"]
LINKS = [(0, 1, 2.5), (1, 2, 10.0), (0, 2, 40.0), (2, 3, 1.0)]
"""In Gbit/s: a triangle, and Chur on a bridge."""
ARCS = LINKS + [(b, a, gbps) for a, b, gbps in LINKS]
MBPS = np.array([[0, 12.5, 20, 30], [40, 0, 50, 60], [70, 80, 0, 90], [100, 110, 120.25, 0]])
PAIRS = [(a, b, float(MBPS[a, b])) for a in range(4) for b in range(4) if a != b]


def lines(*parts):
    return "".join(f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part))


def npy(array, **options):
    file = io.BytesIO()
    np.save(file, array, **options)
    return file.getvalue()


SNDLIB_NATIVE = lines(
    "?SNDlib native format; type: network; version: 1.0\nMETA (\n unit = MBITPERSEC\n)\nNODES (",
    (f"  {name} ( 8.5 47.4 )" for name in NAMES),
    ")\nLINKS (",
    (f"  L{a}{b} ( {NAMES[a]} {NAMES[b]} ) {gbps * 1e3} 0.0 0.0 0.0 ( 40.0 2.0 )" for a, b, gbps in LINKS),
    ")\nDEMANDS (",
    (f"  D{a}{b} ( {NAMES[a]} {NAMES[b]} ) 1 {mbps} UNLIMITED" for a, b, mbps in PAIRS),
    ")\nADMISSIBLE_PATHS (\n D01 (\n  P ( L01 )\n )\n)",
)
SNDLIB_XML = lines(
    '<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network">',
    "<meta><unit>MBITPERSEC</unit></meta><networkStructure><nodes>",
    (f'<node id="{name}"/>' for name in NAMES),
    "</nodes><links>",
    (
        f"<link><source>{NAMES[a]}</source><target>{NAMES[b]}</target>"
        f"<preInstalledModule><capacity>{gbps * 1e3}</capacity></preInstalledModule></link>"
        for a, b, gbps in LINKS
    ),
    "</links></networkStructure><demands>",
    (
        f"<demand><source>{NAMES[a]}</source><target>{NAMES[b]}</target><demandValue> {mbps} </demandValue></demand>"
        for a, b, mbps in PAIRS
    ),
    "</demands></network>",
)
TOPOLOGIES = {
    "graphml": lines(
        '<?xml version="1.0" encoding="utf-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
        '<key id="d0" for="node" attr.name="label"/><key id="d1" for="edge" attr.name="LinkSpeedRaw"/>',
        '<graph edgedefault="undirected">',
        (f'<node id="{number}"><data key="d0">{name}</data></node>' for number, name in enumerate(NAMES)),
        (f'<edge source="{a}" target="{b}"><data key="d1">{gbps * 1e9}</data></edge>' for a, b, gbps in LINKS),
        "</graph></graphml>",
    ),
    "gml": lines(
        'graph [\n Note "http://example.org/?a=1&copy=2"',
        (f' node [ id {number} label "{name}" ]' for number, name in enumerate(NAMES)),
        (f' edge [ source {a} target {b} LinkSpeed "{gbps}" LinkSpeedUnits "G" ]' for a, b, gbps in LINKS),
        "]",
    ),
    "node-link": json.dumps(
        {
            "directed": True,
            "nodes": [{"id": number, "name": NAMES[number]} for number in (2, 0, 3, 1)],
            "links": [{"source": a, "target": b, "capacity": str(gbps)} for a, b, gbps in ARCS],
        },
        indent=1,
        ensure_ascii=False,
    ),
    "sndlib": SNDLIB_NATIVE,
    "sndlib-xml": SNDLIB_XML,
    "repetita": lines(
        "NODES 4\nlabel x y",
        (f"{name} 8.5 47.4" for name in NAMES),
        "\nEDGES 8\nlabel src dest weight bw delay",
        (f"edge_{a}{b} {a} {b} 1 {gbps * 1e6:.0f} 5" for a, b, gbps in ARCS),
    ),
    "yates": lines(
        "digraph topology {",
        (f'{name} [type=switch]; h{n} [type=host]; h{n} -> {name} [capacity="1Mbps"];' for n, name in enumerate(NAMES)),
        (f'{NAMES[a]} -> {NAMES[b]} [cost=0, capacity="{gbps}Gbps"];' for a, b, gbps in ARCS),
        "}",
    ),
    "cfr-rl": lines(
        "Node_num: 4\tEdge_num: 8\nLink_index\tSource\tDestination\tOSPF\tCapacity(kbps)",
        (f"{number}\t{a}\t{b}\t1\t{gbps * 1e6:.0f}" for number, (a, b, gbps) in enumerate(ARCS)),
    ),
    "dote": "0.0,2500.0,40000.0,0.0\n2500.0,0.0,10000.0,0.0\n40000.0,10000.0,0.0,1000.0\n0.0,0.0,1000.0,0.0\n",
    "dote-nnet": lines(f"{a},{b},{gbps * 1e3}" for a, b, gbps in LINKS),
    "csv": lines("source,target,capacity (Gbit/s)", (f"{NAMES[a]},{NAMES[b]},{gbps}" for a, b, gbps in LINKS)),
    "csv-attributes": lines(
        "source,target,capacity (Gbit/s),delay (us),length,metric,srlg,failure probability",
        (f"{NAMES[a]},{NAMES[b]},{gbps},{a * 1500 or ''},80 km,{b}0,d{a};d{b},0.{b}%" for a, b, gbps in LINKS),
    ),
    "node-link-attributes": json.dumps(
        {
            "nodes": [{"id": name, "pos": [8.5, 46.5 + number]} for number, name in enumerate(NAMES)],
            "links": [
                {"source": NAMES[a], "target": NAMES[b], "capacity": str(gbps), "srlg": [a, "duct"], "metric": 1 + a}
                | {("delay", "dist", "p_fail")[a]: 0.5}
                for a, b, gbps in LINKS
            ],
        },
        indent=1,
    ),
    "yaml": lines("links:", (f"  - [{NAMES[a]}, {NAMES[b]}, {gbps} Gbps]" for a, b, gbps in LINKS)),
}
TRAFFIC = {
    "matrix": lines(" ".join(str(mbps * 1e6) for mbps in MBPS.ravel())),
    "abilene": lines("".join(f" {mbps * 1e6 * 3 / 8} 1 2 3 4" for mbps in MBPS.ravel())),
    "sndlib": SNDLIB_NATIVE,
    "sndlib-xml": SNDLIB_XML,
    "repetita": lines("DEMANDS 12\nlabel src dest bw", (f"d{a}{b} {a} {b} {mbps * 1e3:.0f}" for a, b, mbps in PAIRS)),
    "npy": npy(MBPS * 1e6),
    "square": lines(
        ",".join(["Mbit/s", *NAMES[::-1]]), (",".join([NAMES[a], *map(str, MBPS[a, ::-1])]) for a in (1, 3, 0, 2))
    ),
    "square-bare": lines(",".join(map(str, row)) for row in MBPS * 1e6),
    "rows": lines(
        "time,source,target,rate_mbps", (f"2026-01-01 10:00,{NAMES[a]},{NAMES[b]},{mbps}" for a, b, mbps in PAIRS[::-1])
    ),
}


PIECES = [
    *b"""[ ] { } ( ) < > </ " ' , ; : = - -> -- # & * ! | . \\ null true nan -1 0 1e999 1e-320 1e23 0,5 1.000 10G
    OC-0 node edge graph id source target links nodes <<: &a *a [] {} /* sep= \xff \xc3 \xc2\xb2 \xd9\xa3 &#0; \\ud800
    &#xD800; \xc4\xb1 \xc5\xbf""".split(),
    *(b"\n", b"\t", b" ", b"\0", b"", b"9" * 5000, b"\n\n,,\n"),
]


def damaged(content, chance):
    tokens = re.findall(rb"[\w.]+|\W", content.encode() if isinstance(content, str) else content)
    for _ in range(chance.choice([1, 1, 2, 5])):
        start = chance.randrange(len(tokens) + 1)
        end = start + chance.choice([0, 1, 1, 1, 3, 20, 1000])
        other = chance.randrange(len(tokens) + 1)
        tokens[start:end] = chance.choice([[], [chance.choice(PIECES)], [chance.choice(PIECES)], tokens[other:][:9]])
    return b"".join(tokens)


@pytest.fixture(scope="session")
def damage():
    """A text with a few of its tokens dropped, replaced or repeated."""
    return damaged


@pytest.fixture(scope="session")
def inputs():
    return Path(__file__).with_name("inputs")


@pytest.fixture
def network(save, inputs):
    """Read paths, names of files in `inputs`, or texts. Links are given as "a-b Gbit/s", and matrices as sums."""

    def path(source, name):
        return save(source, name) if "\n" in str(source) else source and inputs / source

    def found(source, traffic=None, **options):
        files = path(source, "network"), path(traffic, "traffic")
        topology, traffic, said = read_network(files[0], traffic=files[1], options=ReadOptions(**options))
        links = ", ".join(
            "-".join(topology.routers[end] for end in ends)
            + " "
            + "/".join(dict.fromkeys(f"{bps / 1e9:g}" for bps in both))
            for ends, both in zip(topology.links, topology.capacity_bps.reshape(-1, 2), strict=True)
        )
        gbps = traffic and (traffic.matrices.sum(axis=(1, 2)) / 1e9).round(9).tolist()
        return SimpleNamespace(topology=topology, traffic=traffic, links=links, gbps=gbps, said="\n".join(said))

    return found


def pytest_generate_tests(metafunc):
    for name, samples in (("topology_format", TOPOLOGIES), ("traffic_format", TRAFFIC)):
        if name in metafunc.fixturenames:
            metafunc.parametrize(name, samples)


@pytest.fixture(scope="session")
def samples():
    return SimpleNamespace(topologies=TOPOLOGIES, traffic=TRAFFIC, names=NAMES, bps=MBPS * 1e6, npy=npy)


@pytest.fixture
def read(save):
    """A topology's arcs in Gbit/s, by the names of their ends, and what was assumed."""

    def arcs(content, **options):
        topology, assumptions = load_topology(save(content), options=ReadOptions(**options))
        names = [tuple(topology.routers[end] for end in arc) for arc in topology.arcs]
        gbps = dict(zip(names, (topology.capacity_bps / 1e9).round(9).tolist(), strict=True))
        return SimpleNamespace(gbps=gbps, topology=topology, said="\n".join(assumptions))

    return arcs


@pytest.fixture
def demand(save):
    """The matrices of a traffic file, by default for the sample network, and what was assumed."""

    def matrices(content, network=TOPOLOGIES["graphml"], core=False, **options):
        topology, _ = load_topology(save(network, "network"), core=core)
        path = save(content) if isinstance(content, str | bytes) else content
        traffic, assumptions = load_traffic(path, topology, options=ReadOptions(**options))
        return SimpleNamespace(bps=traffic.matrices, total=traffic.first_total, said="\n".join(assumptions))

    return matrices
