import csv
import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import torch

from reweave.models.evaluation.jobs import Done, failure
from reweave.models.evaluation.study import make_study
from reweave.models.inputs.gravity import gravity
from reweave.models.inputs.network import Network
from reweave.models.reproduction import failures, worst_case
from reweave.models.reproduction.design import SINGLE, Sample, paper_networks, run_study
from reweave.models.reproduction.findings import verdict
from reweave.models.reproduction.report import write_report
from reweave.models.schemes import find_scheme, scheme_names
from reweave.models.values.topology import Topology

NAME = "<b>=net</b>"


class InProcess:
    """A runner without a process for each unit, which would load PyTorch a dozen times."""

    def run(self, units):
        used = {"used_s": np.array(1.0), "peak_bytes": np.array(1)}
        return [{e.name: e.record | used for e in u.work.run(u.study) if isinstance(e, Done)} for u in units]


@pytest.fixture(scope="module")
def run():
    torch.set_num_threads(1)
    links = np.array(sorted(nx.circular_ladder_graph(3).edges), np.int32)
    topology = Topology(NAME, ("=1+1", "<b>x</b>", "Zürich Süd", "d", "e", "f"), links, np.ones(18))
    study = make_study(Network(topology, gravity(topology, count=20), ()), effort=0.01)
    sample = Sample(2, 4, 9, bound=2, multiple=3, multiple_solved=2, noise=3, variants=True)
    return run_study({NAME: (study, sample)}, [*map(find_scheme, scheme_names())], InProcess(), print)[0]


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_report_covers_every_experiment_and_its_tables_follow_from_the_trials(run, tmp_path):
    assert not run.results.failures
    verdicts = write_report(tmp_path, [run], [NAME])
    assert all(read(file) for file in tmp_path.glob("*.csv"))
    assert all(re.search("africa|tabulated", v.claim) for v in verdicts if v.verdict == "not run")
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (NAME in html, html.count("<img"), re.findall(r'(?:src|href)="(?!data:|#)', html)) == (False, 6, [])
    trials = [row for row in read(tmp_path / "trials.csv") if (row["network"], row["sweep"]) == (NAME, SINGLE)]
    assert not any(row["failed"].startswith("=") for row in trials)
    by_scheme = {name: [row for row in trials if row["scheme"] == name] for name in scheme_names()}
    assert len({tuple((row["matrix"], row["failed"]) for row in rows[:4]) for rows in by_scheme.values()}) == 1
    for row in read(tmp_path / "single_failure.csv"):
        ours, best = ([float(t["mlu"]) for t in by_scheme[name][:4]] for name in (row["scheme"], "optimal"))
        assert float(row["normalised, mean"]) == pytest.approx(np.mean(np.divide(ours, best)))


@pytest.mark.parametrize(("factor", "expected"), [(0.95, "holds"), (0.97, "does not hold")])
def test_a_verdict_follows_the_measurement(run, factor, expected):
    dote = run.results.schemes["dote"]
    series = replace(dote.sweeps[SINGLE], mlu=dote.sweeps[SINGLE].mlu * factor)
    schemes = run.results.schemes | {"figret": dote, "reweave": replace(dote, sweeps={SINGLE: series})}
    claim = failures.single([replace(run, results=replace(run.results, schemes=schemes))]).claims[0]
    assert "4.1%" in claim.statement
    assert verdict(claim.checks["reweave"]) == expected


def test_the_claims_on_time_keep_their_evidence_and_get_no_verdict(run, tmp_path):
    verdicts = write_report(tmp_path, [run], [])
    unjudged = [v for v in verdicts if v.verdict == "not judged"]
    assert {v.claim.split()[0] for v in unjudged} == {"Training", "New", "HARP"}
    assert all("s against" in v.evidence for v in unjudged if v.scheme)


def test_a_worst_case_counts_only_the_failures_in_which_the_baseline_delivers(run):
    def having(name, **columns):
        result = run.results.schemes[name]
        return replace(result, sweeps={SINGLE: replace(result.sweeps[SINGLE], **columns)})

    mlu, dropped = np.array([9.0, 2, 3, 1, 1, 1, 1, 1, 5]), np.eye(9)[0]
    schemes = {
        "optimal": having("optimal", mlu=np.full(4, 0.5)),
        "dote": having("dote", mlu=mlu, avoidable_lost_share=dropped),
        "reweave": having("reweave", mlu=mlu / 2),
        "reweave-rebalanced": run.results.schemes["reweave-rebalanced"],
    }
    [row] = worst_case.against_baselines([replace(run, results=replace(run.results, schemes=schemes))]).rows
    assert row[1:] == ["dote", 9, -0.5, 8, 5, 2.5, None, 6, 3]


@pytest.mark.parametrize("missing", ["optimal", "reweave"])
def test_the_report_names_a_scheme_that_did_not_finish(run, tmp_path, missing):
    schemes = {name: result for name, result in run.results.schemes.items() if name != missing}
    results = replace(run.results, schemes=schemes, failures={missing: failure("too slow", over_budget=True)})
    write_report(tmp_path, [replace(run, results=results)], [])
    assert re.search(f"{missing} did not finish on .*?: too slow", (tmp_path / "report.html").read_text("utf-8"))


def test_the_zoo_files_are_found_in_either_format_or_the_error_says_where_they_are(tmp_path):
    (tmp_path / "graphml").mkdir()
    (tmp_path / "graphml" / "VtlWavenet2008.graphml").touch()
    with pytest.raises(ValueError, match=r"no Cogentco\.graphml.*InternetTopologyZoo"):
        paper_networks(tmp_path)
    (tmp_path / "Cogentco.gml").touch()
    assert list(paper_networks(tmp_path)) == ["Viatel", "Cogentco", "north_america", "africa"]
