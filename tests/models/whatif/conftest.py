from pathlib import Path

import pytest

from reweave.models.evaluation.jobs import Done
from reweave.models.evaluation.runner import Runner
from reweave.models.inputs.network import load_network
from reweave.models.planning.planner import make_plan, training_count
from reweave.models.schemes import find_scheme
from reweave.models.whatif.analysis import WITHOUT_TUNNELS, analyse
from reweave.models.whatif.period import whole_study


class InProcess(Runner):
    """Spares each unit its process."""

    def run(self, units):
        used = {"used_s": 0.0, "peak_bytes": 0}
        return [{e.name: e.record | used for e in u.work.run(u.study) if isinstance(e, Done)} for u in units]


@pytest.fixture
def network_of(save):
    """A network from the rows of two spreadsheets, in Gbit/s."""

    def load(links, demands, columns="capacity"):
        files = {
            "links.csv": [f"source,target,{columns}".replace("capacity", "capacity (Gbit/s)"), *links.split()],
            "demands.csv": ["source,target,demand (Gbit/s)", *demands.split()],
        }
        topology, traffic = (save("\n".join(rows), name) for name, rows in files.items())
        return load_network(topology, traffic=traffic)

    return load


@pytest.fixture(scope="session")
def case():
    def load(links, demands=None):
        folder = Path(__file__).parents[2] / "cases"
        return load_network(folder / links, traffic=demands and folder / f"{demands}.demands.csv")

    return load


@pytest.fixture(scope="session")
def runner():
    return InProcess()


@pytest.fixture(scope="session")
def study_of():
    def make(network, *names, select=whole_study):
        schemes = [find_scheme(name) for name in names]
        plan = None if set(names) <= set(WITHOUT_TUNNELS) else make_plan(network, train=False)
        return select(network, training_count(len(network.traffic.matrices)), plan, schemes), schemes

    return make


@pytest.fixture(scope="session")
def whatif(study_of, runner):
    def run(network, *names, select=whole_study, **options):
        return analyse(*study_of(network, *names, select=select), runner, **options)

    return run
