import dataclasses
import functools
import gc
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from reweave.emulation.guest import inside
from reweave.emulation.requirements import slowdown

from .stalls import Retries, note_warnings

if not inside():  # The guest has no use for it, and would take ten seconds to import it.
    from hypothesis import HealthCheck, settings

    settings.register_profile(
        "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
    )
    settings.load_profile("seeded")


def pytest_configure(config):
    config.pluginmanager.register(Retries(config))


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported stays for the whole run, so the garbage collector need never look at it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(config, items):
    if not os.environ.get("REWEAVE_LONG"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("long")])
        items[:] = [item for item in items if not item.get_closest_marker("long")]


def pytest_runtest_setup(item):
    if item.get_closest_marker("root") and os.geteuid() != 0:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs root")


@pytest.fixture(scope="session")
def data():
    """The folder of published topologies and traffic, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the published data sets (../shared/data) are absent")
    return folder


@pytest.fixture(scope="session")
def reweave():
    """Run the command as a user would. What it says of stalls and of its own retries is noted."""

    def run(*arguments, timeout=600, **options):
        command = [sys.executable, "-m", "reweave.scripts", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
        note_warnings(done.stdout + done.stderr)
        return done

    return run


@pytest.fixture(scope="session")
def until():
    """Wait for a condition, and return its first true value."""

    def wait(condition, timeout_s=60):
        deadline = time.monotonic() + timeout_s
        while not (value := condition()):
            assert time.monotonic() < deadline, f"still not true after {timeout_s} s"
            time.sleep(0.02 * slowdown())
        return value

    return wait


@pytest.fixture(scope="session")
def plan_of(tmp_path_factory):
    """A plan, without a DNN, of a TopoHub network or of links written as "A-B B-C"."""

    @functools.cache
    def plan(network):
        from reweave.models.inputs.network import load_network
        from reweave.models.planning.planner import make_plan

        if "/" not in network:
            file = tmp_path_factory.mktemp("network") / "links.csv"
            file.write_text("\n".join(["source,target", *network.replace("-", ",").split()]))
            network = file
        return make_plan(load_network(network), train=False)

    return plan


@pytest.fixture(scope="session")
def direct_plan_of(plan_of):
    """The same, with each pair on its shortest tunnel, so that a test knows which links a flow takes."""

    def plan(network):
        plan = plan_of(network)
        ratios = 0 * plan.ratios
        ratios[plan.tunnels.groups[:-1][plan.tunnels.groups[1:] > plan.tunnels.groups[:-1]]] = 1
        return dataclasses.replace(plan, ratios=ratios)

    return plan


@pytest.fixture(scope="session")
def abilene():
    from reweave.models.inputs.network import load_network

    return load_network("topozoo/Abilene")


@pytest.fixture(scope="session")
def drifting(abilene):
    """Abilene with 80 matrices, in which a large transfer starts shortly before the test matrices."""
    matrices = abilene.traffic.matrices[:80] / 2
    matrices[48:, abilene.topology.index("New York"), abilene.topology.index("Chicago")] += 6e9
    return dataclasses.replace(abilene, traffic=dataclasses.replace(abilene.traffic, matrices=matrices))


@pytest.fixture(scope="session")
def trained(drifting):
    """A plan that has a DNN."""
    from reweave.models.planning.planner import make_plan

    plan = make_plan(drifting)
    assert plan.predictor
    return plan
