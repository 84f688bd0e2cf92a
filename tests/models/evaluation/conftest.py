import numpy as np
import pytest

from reweave.models.evaluation.study import make_study
from reweave.models.inputs.network import Network
from reweave.models.values.topology import Topology
from reweave.models.values.traffic import Traffic


@pytest.fixture
def study():
    """A ring of four with one chord and one spur; 15 matrices train and 5 test."""
    links = np.array([(0, 1), (1, 2), (2, 3), (0, 3), (0, 2), (3, 4)], np.int32)
    matrices = np.random.default_rng(0).uniform(0.5, 1.5, (20, 5, 5)) * (1 - np.eye(5))
    return make_study(Network(Topology("kite", tuple("abcde"), links, np.full(12, 10.0)), Traffic(matrices, ""), ()))
