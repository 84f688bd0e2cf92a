import networkx as nx
import numpy as np
import pytest

from reweave.models.errors import InputError
from reweave.models.inputs.network import Network
from reweave.models.numerics import jit
from reweave.models.values.circuits import Circuit
from reweave.models.values.topology import Topology
from reweave.models.values.traffic import Traffic


@pytest.fixture(scope="session")
def topology_of():
    """A topology from a NetworkX graph whose nodes count from 0, with unit capacities unless a seed draws them."""

    def build(graph, seed=None):
        links = np.array(sorted(map(sorted, graph.edges)), dtype=np.int32).reshape(-1, 2)
        count = 2 * len(links)
        capacity = np.ones(count) if seed is None else np.random.default_rng(seed).choice([1.0, 2.5, 10.0], count)
        return Topology("test", tuple(f"r{router}" for router in range(len(graph))), links, capacity)

    return build


@pytest.fixture(scope="session")
def random_network(topology_of):
    """A small network with one matrix. Some have bridges, several parts, or pairs without demand."""

    def build(seed, routers=7, links=10):
        rng = np.random.default_rng(seed)
        demand = rng.random((1, routers, routers)) * (rng.random((routers, routers)) < 0.8) * (1 - np.eye(routers))
        return Network(topology_of(nx.gnm_random_graph(routers, links, seed), seed), Traffic(demand, "random"), ())

    return build


@pytest.fixture(scope="session")
def random_circuits():
    """The same links, each of one to three circuits. Some are bundles, and some circuits share a risk."""

    def build(topology, seed):
        rng, circuits = np.random.default_rng(seed), []
        for link in range(len(topology.links)):
            count = int(rng.integers(1, 4))
            bundle = {"bundle": "ae0", "min_links": 2} if count == 3 and rng.random() < 0.5 else {}
            for number in range(count):
                capacity, metric = (tuple(rng.choice([1.0, 2.0, 4.0], 2).tolist()) for _ in range(2))
                ducts = tuple(f"duct {duct}" for duct in range(3) if rng.random() < 0.15)
                circuits.append(Circuit(link, capacity, f"c{number}", metric, rng.random(), ducts, 0.01, **bundle))
        return topology.with_circuits(circuits)

    return build


@pytest.fixture(scope="session")
def graph_of():
    """The NetworkX graph of a topology, less some links."""

    def build(topology, failed_links=()):
        graph = nx.empty_graph(len(topology.routers))
        graph.add_edges_from(np.delete(topology.links, list(failed_links), axis=0).tolist())
        return graph

    return build


@pytest.fixture(params=["interpreted", "compiled"])
def both_forms(request, monkeypatch):
    """Run a test with kernels as plain Python, and again through Numba."""
    monkeypatch.setattr(jit, "COMPILE_FROM", 0 if request.param == "compiled" else np.inf)


@pytest.fixture
def save(tmp_path):
    """Write a file whose name gives no hint of its format."""

    def write(content, name="input"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def refusal(tmp_path):
    """The one-line message with which a call is refused, without the test's folder."""

    def message(function, *arguments, **options):
        with pytest.raises(InputError) as caught:
            function(*arguments, **options)
        assert "\n" not in str(caught.value)
        return str(caught.value).replace(f"{tmp_path}/", "")

    return message
