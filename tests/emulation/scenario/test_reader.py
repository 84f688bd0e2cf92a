import contextlib
import re
from contextlib import nullcontext
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reweave.emulation.scenario.reader import ScenarioFile
from reweave.models.errors import InputError
from reweave.models.inputs.network import load_topology

ROOT = Path(__file__).parents[3]
CLEAN = """\
title: Zürich
network: topozoo/Abilene
timeline:
  - at: 1.5 s
    fail: [Denver, Kansas City]
    mode: loss
    loss: 2.5%
  - expect:
      - {outage: 50 ms, from: Seattle, to: Chicago}
      - no_event: detection
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    topology, path = load_topology("topozoo/Abilene")[0], tmp_path_factory.mktemp("scenario") / "s.yaml"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        file = ScenarioFile(path)
        file.check_names(topology)
        return file

    return read


def test_values_take_their_units(read):
    scenario = read(CLEAN + "probe_interval: 0.02 s\n").scenario
    fault, judgement = scenario.timeline
    assert (fault.at, fault.loss, scenario.probe_interval) == (1.5, 0.025, 20)
    assert (judgement.expect[0].outage.min, judgement.expect[0].outage.max) == (None, 0.05)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "  \n\n"),
        CLEAN.replace(".5", ",5"),
        re.sub(r"\w+:", lambda key: key[0].upper(), CLEAN),
        CLEAN.replace("mode: loss", "mode: Loss").replace("no_event", "no-event"),
        f"# Failure plan\n---\n{CLEAN}",
    ],
    ids=["bom", "utf-16", "cp1252", "crlf", "blank lines", "decimal commas", "capitals", "spelling", "title"],
)
def test_files_as_people_save_them(read, saved):
    assert read(saved).scenario == read(CLEAN).scenario


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("timeline", "timelime", 3, "unknown key 'timelime'; did you mean 'timeline'"),
        ("outage", "outgae", 9, "did you mean 'outage'"),
        ("Kansas City", "Kansas Cty", 5, "did you mean 'Kansas City'"),
        ("Kansas City", "Chicago", 5, "no link joins Denver and Chicago"),
        ("Kansas City", "Seattle, Sunnyvale", 5, r"write a link as \[A, B\]"),
        ("[Denver, Kansas City]", "Denver", 4, "'mode' goes only with the failure of a link"),
        ("50 ms", "50", 9, "write 50 ms or 50 s"),
        ("50 ms", "{min: 2 s, max: 1 s}", 9, "min is above max"),
        ("2.5%", "25", 7, "write 25%"),
        ("2.5%", "", 7, "it is empty"),
        ("    loss: 2.5%\n", "", 4, "needs a rate"),
        ("mode: loss", "mode: flap", 4, "'loss' goes only with `mode: loss`"),
        ("  - expect:", "    expect:", 4, "'fail' and 'expect' cannot share a step"),
        ("  - expect:", "  - at: 1 s\n    expect:", 8, "1 s is before the steps above it"),
        ("  - expect:", "  - restore: [Denver, Seattle]\n  - expect:", 8, "Seattle - Denver is not broken"),
        ("  - expect:", "  - agent: stop\n  - expect:", 8, "say whose agent"),
        (", to: Chicago", "", 9, "give both 'from' and 'to'"),
        ("to: Chicago", "to: seattle", 9, "not Seattle twice"),
        ("no_event: detection", "mlu: 50%", 10, "no traffic is running"),
        ("no_event: detection", "path: [Denver, Houston]", 10, "no link joins"),
        ("title: Zürich", "traffic: nowhere.csv", 1, "there is no file"),
        ("title: Zürich", "version: 6\nnovelty: 1", 1, "has version 6"),
        ("title: Zürich", "max_loss: 100%", 1, "above 0 and below 1"),
        ("  - expect:", "  - {fail: [Denver, Seattle], mode: larger-than}\n  - expect:", 8, "`bytes: 1024`"),
        ("  - expect:", "  - {fail: [Denver, Seattle], bytes: 99}\n  - expect:", 8, "'bytes' goes only with"),
        ("  - expect:", "  - {fail: [Denver, Seattle], one_way: true}\n  - expect:", 8, "'one_way' goes only with"),
        ("title: Zürich", "delay: 5", 1, "write 5 ms"),
        ("title: Zürich", "delay: rael", 1, "none, real, or a time"),
        ("  - expect:", "  - delay: [Denver, Seattle]\n  - expect:", 8, "with `time: 20 ms`"),
        ("  - expect:", "  - {delay: Denver, time: 1 ms}\n  - expect:", 8, "name a link"),
        ("  - expect:", "  - {delay: [Denver, Chicago], time: 1 ms}\n  - expect:", 8, "no link joins"),
        ("  - expect:", "  - {delay: [Denver, Seattle], time: 1 min}\n  - expect:", 8, "from 0 to 10,000 ms"),
        ("  - expect:", "  - {wait: 1 s, jitter: 1 ms}\n  - expect:", 8, "'jitter' goes only with delay"),
        ("no_event: detection", "latency: 5 ms", 10, "give both 'from' and 'to'"),
        ("mode: loss", "mode: loss\n    circuit: east", 5, "has no circuit 'east'"),
        ("  - expect:", "  - {fail: Denver, circuit: east}\n  - expect:", 8, "'circuit' goes only with one link"),
        ("no_event: detection", "goodput: 5 Mbit/s", 10, "there is no TCP flow"),
        ("no_event: detection", "goodput: 5", 10, "write 5 Mbit/s or 5 bit/s"),
        ("title: Zürich", "flows: [{from: Denver, to: Chicago, rate: 1M}]", 1, "only with `protocol: tcp`"),
        ("title: Zürich", "flows: [{from: Denver, to: Chicago, protocol: tcp, count: 65}]", 1, "the limit of 64"),
        ("title: Zürich", "sample: 1 ms", 1, "at least 10 ms"),
        ("  - expect:", "  - surge: [Denver, Chicago]\n  - expect:", 8, "a surge needs a rate"),
        ("  - expect:", "  - {surge: Denver, rate: 1G}\n  - expect:", 8, "or `surge: off`"),
        ("  - expect:", "  - {surge: [Denver, denver], rate: 1G}\n  - expect:", 8, "not Denver twice"),
        ("  - expect:", "  - shell: date\n  - expect:", 8, "with `node: NAME`"),
        ("  - expect:", "  - {shell: date, node: Denvr}\n  - expect:", 8, "did you mean 'Denver'.*h_new_york"),
        ("  - expect:", '  - {shell: "a\\0", node: Denver}\n  - expect:', 8, "NUL"),
    ],
)
def test_a_mistake_names_its_file_line_and_cause(read, old, new, line, cause):
    with pytest.raises(InputError, match=rf"s\.yaml, line {line}: .*{cause}"):
        read(CLEAN.replace(old, new))


@settings(max_examples=150)
@given(st.integers(0, len(CLEAN)), st.integers(0, 12), st.sampled_from(["", "[]", "[[]]", "{}", "0", "~", ": ", "\n"]))
def test_damage_gives_an_input_error_or_a_scenario(read, start, length, filler):
    with contextlib.suppress(InputError):
        assert read(CLEAN[:start] + filler + CLEAN[start + length :]).scenario.timeline


@pytest.mark.parametrize("page", ["tutorial", "scenarios"])
def test_the_scenarios_of_the_manual_are_sound(read, page):
    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / f"{page}.md").read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        assert list(read(block).expectations())


def test_a_stored_file_of_version_1_is_read_as_it_was(read):
    file = read(Path(__file__).with_name("version-1.scenario.yaml").read_text())
    steps = file.scenario.timeline
    assert " ".join(step.kind for step in steps) == "traffic fail fail fail fail controller agent wait expect restore"
    assert [step.mode for step in steps[1:4]] == ["one-way", "loss", "flap"]
    assert (steps[0].share, steps[1].at, steps[2].loss, steps[3].period, steps[7].wait) == (0.5, 1, 0.05, 0.2, 0.5)
    assert " ".join(each.kind for _, each in file.expectations()) == "outage mlu path avoid event loss no_event"
    assert file.scenario.options == {
        **{"seed": 3, "k": 4, "train": False, "dataplane": "bpf", "recovery": "local"},
        **{"interval_ms": 25, "epoch_s": 2, "buckets": 32, "shape": True},
    }


def test_a_stored_file_of_version_2_is_read_as_it_was(read):
    file = read(Path(__file__).with_name("version-2.scenario.yaml").read_text())
    step, (latency, quiet) = file.scenario.timeline[0], (each for _, each in file.expectations())
    assert (step.delay, step.time, step.jitter) == (["Denver", "Kansas City"], 0.03, 0.002)
    assert (latency.latency.min, latency.latency.max, quiet.no_event) == (0.028, 0.08, "suspicion")
    assert [(step.drain, step.undrain) for step in file.scenario.timeline[2:]] == [("Houston", None), (None, "Houston")]
    assert file.scenario.options == {"delay": "real", "delay_from": "coordinates"}


def test_a_stored_file_of_version_3_is_read_as_it_was(read):
    file = read(Path(__file__).with_name("version-3.scenario.yaml").read_text())
    faults = [(step.mode, step.loss, step.size_bytes, step.one_way) for step in file.scenario.timeline]
    assert faults == [("larger-than", None, 1024, False), ("loss", 0.3, None, True)]
    assert (file.scenario.expect[0].event, file.scenario.options) == ("degraded", {"max_loss": 0.02})


def test_a_stored_file_of_version_4_is_read_as_it_was(read):
    options = read(Path(__file__).with_name("version-4.scenario.yaml").read_text()).scenario.options
    switches = dict.fromkeys(("watcher", "train", "headroom", "compressed"), False)
    assert options == switches | {"host_mtu": 9000, "path_mtu": 1500}


def test_a_stored_file_of_version_5_is_read_as_it_was(read):
    scenario = read(Path(__file__).with_name("version-5.scenario.yaml").read_text()).scenario
    flows = [(each.connections, each.ip, each.rate, each.congestion) for each in scenario.flows]
    assert flows == [(4, 6, 10e6, "reno"), (1, 4, None, "cubic")]
    surge, shell, off = scenario.timeline
    assert (surge.surge, surge.rate, off.surge) == (["Seattle", "Houston"], 2e9, "off")
    assert (shell.shell, shell.node, shell.timeout) == ("ping -c 1 $h_denver", "h_seattle", 5)
    assert (scenario.sample, scenario.expect[0].goodput.min, scenario.options) == (0.05, 5e6, {"scheme": "source"})


def test_a_stored_file_of_version_5_keeps_its_circuits_and_prefixes():
    scenario = ScenarioFile(Path(__file__).with_name("version-5-wiring.scenario.yaml")).scenario
    announce, drain, withdraw = scenario.timeline
    assert (scenario.options, scenario.opening) == ({"bgp": True}, [announce])
    assert (announce.announce, announce.preference) == (["198.51.100.0/24", "2001:db8:ff00::/48"], 200)
    assert (withdraw.withdraw, withdraw.router, drain.circuit) == (["198.51.100.0/24"], "B", "east")
    assert scenario.flows[0].address == scenario.expect[0].address == "2001:db8:ff00::7"
    assert scenario.expect[1].circuit == "east"


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("0/24, router", "1/24, router", 4, "host bits set; write 198.51.100.0/24"),
        (", router: Chicago", "", 4, "with `router: NAME`"),
        ("Chicago", "Chicgo", 4, "did you mean 'Chicago'"),
        ("Chicago", "denver", 4, "would never leave their host"),
        ("{announce", "{withdraw", 4, "Chicago has not announced 198.51.100.0/24"),
        ("{announce", "{at: 1 s, announce", 2, "no exit has 198.51.100.7 at the start"),
        ("Denver,", "Denver, to: Seattle,", 2, "either 'to' or 'address'"),
        ("Denver,", "Denver, protocol: tcp,", 2, "only with UDP"),
        ("100.7}]\ntime", "100}]\ntime", 2, "IPv4 or IPv6 address"),
        ("0%, address: 198.51.100.7", "0%, address: 198.51.100.8", 5, "no flow goes to 198.51.100.8"),
    ],
)
def test_a_mistake_with_a_prefix_names_its_line_and_cause(read, old, new, line, cause):
    text = "network: topozoo/Abilene\nflows: [{from: Denver, address: 198.51.100.7}]\ntimeline:\n"
    text += "  - {announce: 198.51.100.0/24, router: Chicago}\nexpect: [{loss: 0%, address: 198.51.100.7}]\n"
    with pytest.raises(InputError, match=f"line {line}: .*{cause}"):
        read(text.replace(old, new))


@pytest.mark.parametrize(
    ("step", "cause"),
    [("drain: Denver", "no agents and no controller"), ("expect: [{no_event: splice}]", "no stage 'splice'")],
)
def test_what_frr_cannot_do_is_refused_and_never_passes_for_want_of_it(read, step, cause):
    file = read(f"network: topozoo/Abilene\ntimeline:\n  - {step}\n")
    file.check_scheme("source")
    with pytest.raises(InputError, match=f"line 3: .*{cause}"):
        file.check_scheme("frr")


@pytest.mark.parametrize(
    ("before", "after", "complaint"),
    [
        ("wait: 1 s", "drain: [Denver, Omaha]", None),
        ("wait: 1 s", "expect: [{path: [Denver, Omaha]}]", None),
        ("drain: [Denver, Omaha]", "wait: 1 s", r"line 3: timeline\[0\].drain: .* no router 'Omaha'"),
        ("wait: 1 s", "fail: [Denver, Kansas City]", "line 5: .* no link joins"),
        ("wait: 1 s", "expect: [{loss: 0%, from: Denver, to: Omaha}]", "line 5: .* no router 'Omaha'"),
    ],
)
def test_each_step_is_checked_against_the_plan_of_its_time(read, tmp_path, before, after, complaint):
    (tmp_path / "new.csv").write_text("source,target\nDenver,Omaha\nOmaha,Kansas City\n")
    steps = [before, f"replan: {tmp_path / 'new.csv'}", after]
    with pytest.raises(InputError, match=complaint) if complaint else contextlib.nullcontext():
        read("network: topozoo/Abilene\ntimeline:\n" + "".join(f"  - {step}\n" for step in steps))


@pytest.mark.parametrize(
    ("broken", "mended", "complaint"),
    [
        ("fail: [A, B]", "restore: [B, A], circuit: EAST", None),
        ("fail: [A, B], circuit: west", "restore: [A, B]", None),
        ("fail_srlg: duct", "restore: [A, B], circuit: east", None),
        ("fail_srlg: duct", "restore: [A, B], circuit: west", "A - B circuit west is not broken"),
        ("fail: [A, B], circuit: east", "restore: [A, B], circuit: west", "A - B circuit west is not broken"),
        ("wait: 1 s", "drain: [A, B], circuit: north", "its circuits are: east, west"),
    ],
)
def test_circuits_are_broken_and_mended_one_by_one(tmp_path, broken, mended, complaint):
    (tmp_path / "links.csv").write_text("from,to,circuit,srlg\nA,B,east,duct\nA,B,west,\n")
    (tmp_path / "s.yaml").write_text(f'version: "5"\nnetwork: links.csv\ntimeline:\n- {{{broken}}}\n- {{{mended}}}\n')
    with pytest.raises(InputError, match=f"line 5: .*{complaint}") if complaint else nullcontext():
        ScenarioFile(tmp_path / "s.yaml").check_names(load_topology(tmp_path / "links.csv")[0])
