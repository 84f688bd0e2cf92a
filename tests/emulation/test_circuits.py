"""Routers know links and not circuits, and whoever runs a plan is told so."""

from dataclasses import replace

import pytest
from typer.testing import CliRunner

from reweave.emulation.bare import BareLab
from reweave.models.output.planfile import save_plan
from reweave.scripts.app import build_app

MERGED = "are merged, and fail together (1 of 3 links, such as A - B). Routers ignore the share"


@pytest.fixture(params=[1, 2])
def circuits(request):
    return request.param


@pytest.fixture
def plan(plan_of, circuits):
    """A - B has so many circuits, each with a name."""
    plan = plan_of("A-B B-C C-A")
    first, *others = plan.topology.circuits
    named = [replace(first, name=name) for name in ("east", "west")[:circuits]]
    return replace(plan, topology=plan.topology.with_circuits([*named, *others]))


def test_a_lab_says_once_that_it_merges_circuits(plan, circuits, caplog):
    BareLab(plan.topology)
    assert caplog.text.count(MERGED) == (circuits > 1)


@pytest.mark.parametrize("kind", ["daemons", "ip"])
def test_so_does_an_export_for_routers(plan, circuits, kind, tmp_path):
    save_plan(plan, tmp_path / "plan")
    arguments = ["export", str(tmp_path / "plan"), "--format", kind, "-o", str(tmp_path / "out")]
    done = CliRunner().invoke(build_app("export"), arguments, catch_exceptions=False)
    assert (done.exit_code, done.stderr.count(MERGED)) == (0, circuits > 1)
