import base64
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from scapy.layers.inet6 import IPv6
from scapy.utils import rdpcap

from reweave.models.output.planfile import save_plan

from ...stalls import watching_for_pauses

EXAMPLES = Path(__file__).parents[3] / "examples"
SCENARIOS = sorted(EXAMPLES.glob("*.scenario.yaml"))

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
