import csv

import pytest

from reweave.models.whatif.analysis import analyse
from reweave.models.whatif.demands import write_demands


@pytest.fixture
def rows(study_of, runner, tmp_path):
    def write(network, scheme):
        study, schemes = study_of(network, scheme)
        notes = write_demands(tmp_path / "each.csv", study, schemes, analyse(study, schemes, runner), runner)
        return {row["source"] + row["target"]: row for row in csv.DictReader((tmp_path / "each.csv").open())}, notes

    return write


@pytest.mark.parametrize("scheme", ["ti-lfa", "reweave"])
def test_a_demand_over_two_ducts_is_down_only_when_both_are(case, rows, scheme):
    found, notes = rows(case("two-ducts.csv", "two-ducts"), scheme)
    assert (list(found), notes, float(found["AB"]["availability"])) == (["AB"], [], pytest.approx(0.9999, abs=1e-9))
    assert (found["AB"]["worst_lost_share"], found["AB"]["worst_lost_failure"]) == ("1.0", "link A - B")


def test_each_demand_has_its_worst_latency_and_what_a_full_link_would_drop(network_of, rows):
    network = network_of("A,B,10,1,1 B,C,10,1,1 C,D,10,2,3 A,D,5,2,3", "A,C,8 D,C,1", "capacity,metric,delay")
    found, notes = rows(network, "ti-lfa")
    keys = "latency_ms", "worst_latency_ms", "worst_lost_share", "worst_overload_share"
    assert [float(found["AC"][key]) for key in keys] == pytest.approx([2, 8, 0, 1 - 5 / 8], abs=0.01)  # To B, and back.
    assert (found["AC"]["worst_latency_failure"], found["DC"]["worst_overload_share"]) == ("link B - C", "0.0")
    assert (found["AC"]["availability"], notes) == (
        "",
        ["no link has a failure probability, so no demand has an availability"],
    )
