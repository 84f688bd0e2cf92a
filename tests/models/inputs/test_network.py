import json
from pathlib import Path

import numpy as np
import pytest
import topohub

from reweave.models.errors import InputError
from reweave.models.formats.options import ReadOptions
from reweave.models.graph.connectivity import components, core_size
from reweave.models.inputs.network import load_network, load_topology, load_traffic, read_network

TRAFFIC = {
    "abilene/AbileneTM.gz": ("abilene/Abilene", 1),
    "abilene/AbileneTM2.gz": ("nodelink/harp-abilene.json", 1),
    "abilene/X01-36.gz": ("abilene/Abilene", 8 / 3),
    "figret/6.hist": ("figret/Facebook_pod_a.json", 1),
    "repetita/Abilene.0000.demands": ("repetita/Abilene.graph", 1e3),
    "repetita/Geant2012.0000.demands": ("repetita/Geant2012.graph", 1e3),
    "sndlib/kite-series": ("sndlib/kite.txt", 1e6),
    "sndlib/kite.txt": ("sndlib/kite.xml", 1e6),
    "sndlib/kite.xml": ("sndlib/kite.txt", 1e6),
    "yates/abilene.txt": ("yates/abilene.dot", 1),
}
"""Each traffic file's topology, and the bit/s in its unit if the file states one."""


@pytest.fixture(scope="module")
def expected(data):
    return json.loads((data / "expected.json").read_text())


def test_published_topologies(data, expected):
    files = {name: facts.get("switches_only", facts) for name, facts in expected.items() if "links" in facts}
    assert len(files) > 30
    for name, facts in files.items():
        topology, _ = load_topology(data / name)
        found = len(topology.routers), len(topology.links), len(components(topology)), *core_size(topology)
        assert found == tuple(facts[key] for key in ("nodes", "links", "components", "core_nodes", "core_links")), name
        if "total_capacity" in facts:
            unit_bps = {"k": 1e3, "G": 1e9}.get(facts["capacity_unit"][0], topology.roster.unit_bps)
            total = facts["total_capacity"] * (1 if facts["directed"] else 2) * unit_bps
            assert topology.capacity_bps.sum() == pytest.approx(total), name
        if "asymmetric_capacity_pairs" in facts:
            along, against = topology.capacity_bps.reshape(-1, 2).T
            assert (along != against).sum() == facts["asymmetric_capacity_pairs"], name


def test_published_traffic(data, expected):
    assert {name for name, facts in expected.items() if "matrices" in facts} == TRAFFIC.keys()
    for name, (network, unit_bps) in TRAFFIC.items():
        traffic = load_network(data / network, traffic=data / name).traffic
        assert len(traffic.matrices) == expected[name]["matrices"], name
        assert traffic.first_total == pytest.approx(expected[name]["first_matrix_sum"] * unit_bps), name


def test_abilene_is_the_same_in_every_unit(data):
    options = ReadOptions(capacity_unit="Gbit/s", traffic_unit="100B/5min")
    given = load_network(data / "nodelink/harp-abilene.json", traffic=data / "abilene/AbileneTM.gz", options=options)
    raw = load_network(data / "abilene/Abilene", traffic=data / "abilene/X01-36.gz")
    assert np.allclose(given.topology.capacity_bps, raw.topology.capacity_bps)
    assert np.allclose(given.traffic.matrices[:36], raw.traffic.matrices)
    assert not any("absurd" in line or "no unit" in line for line in given.assumptions)
    _, assumptions = load_traffic(data / "abilene/AbileneTM.gz", raw.topology)
    assert any("absurd" in line and "--traffic-unit" in line for line in assumptions)


@pytest.mark.parametrize("group", ["topozoo", "sndlib"])
def test_every_topohub_network_loads(group):
    names = [f"{group}/{path.stem}" for path in (Path(topohub.__file__).parent / "data" / group).glob("*.json")]
    assert len(names) > 20
    for name in names:
        topology, traffic, assumptions = read_network(name)
        graph = topohub.get(name)
        assert len(topology.routers) == len(graph["nodes"]), name
        assert len(topology.links) == len({frozenset((e["source"], e["target"])) for e in graph["edges"]}), name
        assert len(set(assumptions)) == len(assumptions)
        if group == "sndlib":
            total = sum(sum(row.values()) for row in graph["graph"]["demands"].values())
            assert traffic.first_total == pytest.approx(total), name


@pytest.mark.parametrize(("name", "size"), [("backbone/north_america", (240, 340)), ("backbone/africa", (388, 521))])
def test_the_cores_of_the_paper(name, size):
    topology, _ = load_topology(name, core=True)
    assert (len(topology.routers), len(topology.links)) == size


def test_traffic_defaults_to_the_networks_own_and_then_to_gravity():
    assert load_network("sndlib/polska").traffic.matrices.shape == (1, 12, 12)
    network = load_network("topozoo/abilene", seed=3)
    assert network.traffic.matrices.shape == (200, 11, 11)
    assert "gravity matrices (seed 3)" in network.assumptions[-1]
    assert read_network("topozoo/Abilene")[1] is None


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("topozoo/Abilen", "did you mean 'topozoo/Abilene'"),
        ("Abilene", "did you mean 'topozoo/Abilene'"),
        ("missing.gml", "missing.gml: no such file"),
        ("topozoo/../sndlib/polska", "neither a file nor a TopoHub name"),
        ("/", "this is a folder"),
    ],
)
def test_unknown_networks(name, message):
    with pytest.raises(InputError, match=message):
        load_topology(name)
