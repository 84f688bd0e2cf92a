import pytest

from reweave.models.inputs.network import load_network
from reweave.models.output.planfile import save_plan
from reweave.models.planning.planner import make_plan


@pytest.fixture(scope="session")
def odd_plan(tmp_path_factory):
    """A plan file of a ring whose names mean something to a shell, a page, a spreadsheet and a terminal."""
    folder = tmp_path_factory.mktemp("odd")
    names = ["a; touch x", "<b>x</b>", "=1+1", "Zürich Süd", "[red]$x$"]
    links = [f'"{one}","{other}"' for one, other in zip(names, names[1:] + names[:1], strict=True)]
    (folder / "odd.csv").write_text("\n".join(["source,target", *links]))
    save_plan(make_plan(load_network(folder / "odd.csv"), train=False), folder / "odd.plan")
    return folder / "odd.plan"
