import base64
import csv
import json
import re
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest
from scapy.layers.inet6 import IPv6
from scapy.utils import rdpcap

from reweave.emulation.options import LabOptions
from reweave.models.errors import InputError
from reweave.models.output.planfile import save_plan
from reweave.scripts.commands.run import _contenders

from ...emulation.web.conftest import browser  # noqa: F401
from ...stalls import watching_for_pauses

EXAMPLES = Path(__file__).parents[3] / "examples"
COMPARISON = EXAMPLES / "tcp-schemes.scenario.yaml"
SCENARIOS = sorted(set(EXAMPLES.glob("*.scenario.yaml")) - {COMPARISON})

FALSE = """\
title: <i>Odd</i> names
network: {plan}
recovery: paper
timeline:
  - at: 0.5 s
    fail: [<b>x</b>, =1+1]
  - expect:
      - outage: 0.5 ms
      - loss: 0%
      - path: [<b>x</b>, =1+1]
      - {{avoid: a; touch x, from: <b>x</b>, to: Zürich Süd}}
      - event: rebalance
      - no_event: weave
      - {{name: <b>true</b>, event: splice}}
  - traffic: start
    share: 50%
  - fail: "[red]$x$"
  - expect:
      - {{outage: 10 min, from: a; touch x, to: =1+1}}
      - mlu: 0.1%
      - {{loss: 0%, from: a; touch x, to: <b>x</b>}}
      - {{outage: 0.5 ms, from: a; touch x, to: <b>x</b>}}
flows:
  - {{from: <b>x</b>, to: =1+1, count: 4}}
  - {{from: a; touch x, to: =1+1, count: 1, ip: 4}}
  - {{from: a; touch x, to: <b>x</b>, count: 1}}
"""


def test_five_scenarios_are_shipped():
    assert len(SCENARIOS) >= 5


@pytest.mark.root
@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda path: path.name)
def test_a_shipped_scenario_passes(reweave, scenario, tmp_path):
    with watching_for_pauses(longer_than_ms=15):  # A few of those in a row would add up to a limit on the outage.
        done = reweave("run", scenario, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"Passed: ([1-9]\d*) of \1 expectations met", done.stdout)


@pytest.fixture(scope="module")
def failed(reweave, odd_plan, tmp_path_factory):
    folder = tmp_path_factory.mktemp("false")
    (folder / "false.yaml").write_text(FALSE.format(plan=odd_plan))
    outputs = ["--json", "--junit", "junit.xml", "--html", "report.html", "--pcap", "pcaps"]
    done = reweave("run", "false.yaml", "--recovery", "local", *outputs, cwd=folder)
    assert done.returncode == 1, done.stderr
    return json.loads(done.stdout), folder


@pytest.mark.root
def test_false_expectations_fail_and_say_what_was_measured(failed):
    result, _ = failed
    assert result["passed"] is False
    checks = {check["line"]: check for check in result["checks"]}
    assert [line for line, check in checks.items() if check["passed"]] == [14, 21]  # Line 14: the option won.
    measured = {
        8: r"^\d+\.\d ms from .* flows lost packets",
        9: r"%: [1-9][\d,]* of [\d,]+ packets",
        10: r"^0% of 512 packets; 512 took <b>x</b> > a; touch x > \[red\]\$x\$ > Zürich Süd > =1\+1",
        11: "512 took <b>x</b> > a; touch x",
        12: "^none; the timeline has fault, .*detection",
        13: "ms .* switches to its detours",
        19: "had not recovered",
        20: r"^[\d.]+% on ",
        22: "^0 ms; .* too seldom",
    }
    for line, pattern in measured.items():
        assert re.search(pattern, checks[line]["measured"]), checks[line]
    assert checks[8]["value"] > 0.5
    assert next(event["seconds"] for event in result["events"] if event["stage"] == "fault") >= 0.5


@pytest.mark.root
def test_reports_hold_the_same_and_names_stay_text(failed):
    result, folder = failed
    assert sorted(file.name for file in folder.iterdir()) == ["false.yaml", "junit.xml", "pcaps", "report.html"]
    suite = ElementTree.parse(folder / "junit.xml").find("testsuite")
    assert (suite.get("name"), suite.get("tests"), suite.get("failures")) == ("<i>Odd</i> names", "11", "9")
    failures = [f"measured {check['measured']}" for check in result["checks"] if not check["passed"]]
    assert [failure.get("message") for failure in suite.iter("failure")] == failures

    page = (folder / "report.html").read_text()
    assert "&lt;b&gt;x&lt;/b&gt; &gt; a; touch x &gt; [red]$x$ &gt; Zürich Süd &gt; =1+1" in page
    assert not re.search("<[bi]>", page)
    overview = ElementTree.fromstring(base64.b64decode(re.search('base64,([^"]+)', page)[1]))
    assert all(text in "".join(overview.itertext()) for text in ("<b>x</b> - =1+1 falls silent", "[red]$x$ dies"))

    packets = rdpcap(str(folder / "pcaps" / "a_touch_x-b_x_b.pcap"), count=300)
    assert any(IPv6 in packet and packet[IPv6].dst.startswith("fcbb:bb00:") for packet in packets)


@pytest.mark.root
def test_the_page_counts_failures_names_faults_and_has_its_time_and_file(failed, browser):  # noqa: F811
    _, folder = failed
    browser.get((folder / "report.html").as_uri())
    text = browser.execute_script("return document.body.innerText")
    rows = [line.split("\t") for line in text.splitlines()]
    assert ["9 of 11 failed"] in rows
    assert f"from {folder / 'false.yaml'}." in text
    ran = datetime.fromisoformat(browser.execute_script("return document.querySelector('time').dateTime"))
    assert 0 <= (folder / "report.html").stat().st_mtime - ran.timestamp() < 600
    checks = {int(row[1]): row for row in rows if row[0] in ("pass", "FAIL")}
    faults = {line: row[2] for line, row in checks.items()}
    assert faults == dict.fromkeys(range(8, 15), "<b>x</b> - =1+1 falls silent") | dict.fromkeys(
        range(19, 23), "[red]$x$ dies"
    )
    assert checks[19][4].startswith("never recovered from a; touch x to =1+1")
    assert [row[-1] for row in rows if row[:2] == ["a; touch x", "=1+1"]] == ["never recovered"]


@pytest.mark.root
def test_a_run_that_cannot_start_leaves_no_earlier_verdict(reweave, failed, tmp_path):
    _, folder = failed
    for name in ("report.html", "junit.xml"):
        (tmp_path / name).write_bytes((folder / name).read_bytes())
    (tmp_path / "samples.csv").write_text("scheme,seconds\n")
    (tmp_path / "s.yaml").write_text("network: topozoo/Abilene\ntimeline:\n  - fail: Denvr\n")
    outputs = "--html", "report.html", "--junit", "junit.xml", "--csv", "samples.csv"
    assert "did you mean 'Denver'" in reweave("run", "s.yaml", *outputs, cwd=tmp_path).stderr
    assert sorted(file.name for file in tmp_path.iterdir()) == ["s.yaml", "samples.csv"]


COMPARED = """\
network: plan
probe_interval: 40 ms
flows:
  - {from: =A, to: B, protocol: tcp, count: 2, rate: 4 Mbit/s}
  - {from: =A, to: B, count: 2}
timeline:
  - {shell: 'sleep 9999 & echo $! >> pids; echo "<b>$h_b</b>"; ls /proc/net/dev_snmp6', node: C}
  - {shell: echo waiting; sleep 60, node: h_b, timeout: 50 ms}
  - {surge: [C, B], rate: 1 Gbit/s}
  - {at: 1 s, fail: [=A, B]}
  - {at: 2 s, fail: B}
expect:
  - goodput: 1 Mbit/s
  - goodput: 4 Mbit/s
"""


@pytest.fixture(scope="module")
def compared(reweave, direct_plan_of, tmp_path_factory):
    folder = tmp_path_factory.mktemp("compared")
    save_plan(direct_plan_of("=A-B B-C C-=A"), folder / "plan")
    (folder / "s.yaml").write_text(COMPARED)
    outputs = ["--json", "--csv", "s.csv", "--figure", "s.pdf", "--html", "s.html", "--junit", "s.xml"]
    done = reweave("run", "s.yaml", "--compare", "reweave-paper,frr", *outputs, cwd=folder)
    assert done.returncode == 1, done.stderr
    return {run["scheme"]: run for run in json.loads(done.stdout)["runs"]}, folder


@pytest.mark.root
def test_one_timeline_is_played_under_each_scheme(compared):
    runs, folder = compared
    assert list(runs) == ["reweave-paper", "frr"]
    assert "recovery paper" in runs["reweave-paper"]["setting"]
    assert any("IS-IS takes down its adjacency" in event["text"] for event in runs["frr"]["events"])
    for run in runs.values():
        assert [check["passed"] for check in run["checks"]] == [True, False, True, False], run["checks"]
        assert any("surge" in event["text"] for event in run["events"])
        cut, death = run["faults"]
        assert (cut["flows_hit"], cut["tcp"][0]["data_crossed"]) == (2, 2)
        assert None not in (cut["outage_ms"], cut["tcp"][0]["stall_ms"])
        assert (death["outage_ms"], death["tcp"][0]["stall_ms"]) == (None, None)
    suites = ElementTree.parse(folder / "s.xml").getroot()
    assert [(suite.get("name"), suite.get("failures")) for suite in suites] == [
        (f"s.yaml under {s}", "2") for s in runs
    ]
    assert (folder / "s.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.root
def test_the_samples_show_the_goodput_of_each_scheme(compared):
    runs, folder = compared
    rows = list(csv.DictReader((folder / "s.csv").read_text().splitlines()))
    assert {row["from"] for row in rows} == {"'=A"}
    for scheme, run in runs.items():
        tcp = [row for row in rows if (row["scheme"], row["protocol"]) == (scheme, "tcp")]
        death = next(step for step, row in enumerate(tcp) if "B dies" in row["actions"])
        assert float(tcp[death]["seconds"]) == pytest.approx(run["faults"][1]["seconds"] - 0.05, abs=0.051)
        assert {(row["goodput_bps"], row["round_trip_ms"]) for row in tcp[death + 2 :]} == {("0", "")}
        assert all(float(row["round_trip_ms"]) > 0 for row in tcp[:death] if row["round_trip_ms"])
        mean_bps = sum(int(row["goodput_bps"]) for row in tcp) / len(tcp)
        assert mean_bps == pytest.approx(run["checks"][2]["value"], rel=0.1)
        udp = [row for row in rows if (row["scheme"], row["protocol"]) == (scheme, "udp")]
        assert sum(int(row["sent"]) for row in udp[:5]) == sum(int(row["delivered"]) for row in udp[:5]) > 0
        assert {row["delivered"] for row in udp[death + 2 :]} == {"0"}


@pytest.mark.root
def test_commands_run_in_their_node_stay_text_and_end_with_the_lab(compared):
    runs, folder = compared
    for run in runs.values():
        listed, hung = run["commands"]
        assert re.match(r"<b>[\d.]+</b>\n.*to-b\n", listed["output"], re.DOTALL), listed
        assert (listed["status"], hung["status"]) == (0, None)
    assert "<b>" not in (folder / "s.html").read_text()
    pids = set(map(int, (folder / "pids").read_text().split()))
    assert len(pids) == 2
    assert not [each for each in psutil.process_iter(["cmdline"]) if each.pid in pids and each.info["cmdline"]]


WIRED = """\
network: links.csv
train: false
flows:
  - {from: A, address: 198.51.100.7, count: 8}
  - {from: A, to: B, count: 1}
timeline:
  - {announce: 198.51.100.0/24, router: B, preference: 200}
  - {drain: [A, B], circuit: east}
  - expect:
      - {loss: 0%}
      - {avoid: [A, B], circuit: east, from: A, to: B}
      - {avoid: [A, B], circuit: west, from: A, to: B}
  - {undrain: [A, B], circuit: east}
  - {announce: 198.51.100.0/24, router: C}
  - {withdraw: 198.51.100.0/24, router: B}
  - {fail: [A, B], circuit: west}
  - {fail: [A, B], circuit: east}
expect:
  - {outage: 0 ms, address: 198.51.100.7}
  - {outage: 1 s, from: A, to: B}
"""


@pytest.mark.root
def test_circuits_are_drained_and_cut_and_flows_follow_their_prefix(reweave, tmp_path):
    (tmp_path / "links.csv").write_text("from,to,circuit\nA,B,east\nA,B,west\nA,C,\n")
    (tmp_path / "s.yaml").write_text(WIRED)
    run = json.loads(reweave("run", "s.yaml", "--json", "--csv", "s.csv", cwd=tmp_path).stdout)
    assert [check["passed"] for check in run["checks"]] == [True, True, False, True, False], run["checks"]
    assert [each["fault"] for each in run["faults"]] == [f"A - B circuit {n} falls silent" for n in ("west", "east")]
    assert {row["to"] for row in csv.DictReader((tmp_path / "s.csv").read_text().splitlines())} == {"B", "198.51.100.7"}


def test_the_shipped_comparison_is_sound_under_its_own_command(reweave):
    schemes = re.search(r"--compare (\S+)", COMPARISON.read_text())[1]
    done = reweave("run", COMPARISON, "--compare", schemes, "--check")
    assert "is sound" in done.stdout, done.stderr


@pytest.mark.root
@pytest.mark.long
def test_each_fault_of_the_shipped_comparison_hits_tcp_under_each_scheme(reweave):
    schemes = re.search(r"--compare (\S+)", COMPARISON.read_text())[1]
    runs = json.loads(reweave("run", COMPARISON, "--compare", schemes, "--json").stdout)["runs"]
    assert {run["scheme"]: [each["hit"] for each in run["faults"]] for run in runs} == {
        scheme: [True] * 3 for scheme in schemes.split(",")
    }


@pytest.mark.parametrize(
    ("listed", "cause"),
    [("frr,", "between commas"), ("frr, frr", "run frr twice"), ("reweave,sorce", "did you mean 'source'")],
)
def test_a_bad_list_of_schemes_is_refused(listed, cause):
    with pytest.raises(InputError, match=cause):
        _contenders(listed, LabOptions())


LONG = """\
network: plan
delay: 5 ms
flows:
  - {from: D, to: B, count: 4}
timeline:
  - expect:
      - {latency: {min: 199 ms}, from: D, to: B}
  - fail: [C, B]
  - expect:
      - outage: {min: 95 ms}
      - {latency: 290 ms, from: D, to: B}
  - {delay: [[A, B], [A, C]], time: 50 ms}
"""


@pytest.mark.root
@pytest.mark.long
def test_every_report_shows_latency_on_long_links(reweave, plan_of, tmp_path):
    save_plan(plan_of("A-B B-C C-A C-D"), tmp_path / "plan")
    (tmp_path / "s.yaml").write_text(LONG)
    done = reweave("run", "s.yaml", "--delay", "100ms", "--json", "--junit", "j.xml", "--html", "r.html", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert [check["passed"] for check in result["checks"]] == [True, True, False], result["checks"]
    assert result["checks"][2]["value"] >= 300
    (latency,) = result["latency"]
    assert latency.pop("start_ms") in (200, 300)  # A little of the pair's traffic may take the long way anyway.
    assert latency == {"from": "D", "to": "B", "highest_ms": 300, "end_ms": 200}
    listed = ElementTree.parse(tmp_path / "j.xml").find("testsuite/properties/property")
    assert listed.get("name") == "latency from D to B"
    assert listed.get("value").endswith("300.0 ms at most, 200.0 ms at the end")
    assert re.search("Latency.*300.0 ms.*now has a delay of 50 ms", (tmp_path / "r.html").read_text(), re.DOTALL)


@pytest.mark.parametrize(
    ("network", "options", "cause"),
    [
        ("topozoo/Abilene", ["--check"], r"s\.yaml, line 3: timeline\[0\]\.fail: .*did you mean 'Denver'"),
        ("topozoo/Abilen", ["--check"], r"s\.yaml, line 1: network: .*did you mean 'topozoo/Abilene'"),
        ("topozoo/Abilene", ["--html", "s.yaml"], "would overwrite"),
        ("topozoo/Abilene", ["--junit", "nowhere/junit.xml"], "there is no folder"),
    ],
)
def test_bad_input_is_refused_before_any_lab(reweave, tmp_path, network, options, cause):
    text = f"network: {network}\ntimeline:\n  - fail: Denvr\n"
    (tmp_path / "s.yaml").write_text(text)
    done = reweave("run", "s.yaml", *options, cwd=tmp_path)
    assert done.returncode == 2
    assert re.fullmatch(f"reweave: .*{cause}.*\n", done.stderr)
    assert (tmp_path / "s.yaml").read_text() == text
