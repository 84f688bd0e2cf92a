"""What users of Mininet type, and where they try to run it."""

import json
import re
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from reweave.models.output.planfile import save_plan

pytestmark = pytest.mark.root

REWEAVE = [sys.executable, "-m", "reweave.scripts"]
EXAMPLE = Path(__file__).parents[3] / "examples" / "triangle.py"
RING = "ams-ber ber-cph cph-dub dub-ams"


def answers(transcript):
    return [part.partition("\n")[2] for part in re.split("(?m)^mininet> ", transcript)[1:]]


def shortest_ms(ping):
    return float(re.search(r"mdev = ([\d.]+)", ping)[1])


def test_the_example_runs_unchanged(reweave):
    ping = "h1 ping -c 3 -i 0.05 h3"
    lines = ["pingall", ping, "link s1 s2 down", ping, "iperf h1 h3 1", "links", "link h2 s1 down", "status"]
    done = reweave("lab", "--custom", EXAMPLE, "--topo", "triangle", "--strict", input="\n".join(lines))
    assert done.returncode == 0, done.stdout + done.stderr
    pingall, before, _, after, iperf, links, _, status = answers(done.stdout)
    assert "0% dropped (6/6 received)" in pingall
    assert shortest_ms(before) >= 10 and shortest_ms(after) >= 20
    assert 0 < float((rate := re.search(r"\['([\d.]+) ([KM]?)bits", iperf))[1]) < (40 if rate[2] == "M" else 1000)
    assert "s1-to-s2<->s2-to-s1 (DOWN " in links and "h1-eth0<->s1-eth1 (OK OK)" in links
    assert "the link of h2 is down" in status


@pytest.fixture(scope="module")
def console(plan_of, tmp_path_factory):
    """Types a line into a running lab, and gives its answer. The lab's last line is refused, which `--strict` tells."""
    file = tmp_path_factory.mktemp("ring") / "ring.plan"
    save_plan(plan_of(RING), file)
    command = [*REWEAVE, "lab", file, "--web", "--strict", "--scale", "1e-5"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, **pipes) as lab:

        def enter(line):
            print(f"{line}\n# done", file=lab.stdin, flush=True)
            said = ""
            while (more := lab.stdout.readline()) != "mininet> # done\n":
                assert more, said
                said += more
            return said

        try:
            enter.address = re.search(r"Live map: (\S+)", enter("traffic stop"))[1]
            yield enter
            lab.communicate("no such line\n", timeout=120)
            assert lab.returncode == 1
        finally:
            lab.terminate()


def test_the_map_and_the_console_give_the_same_totals(console, until):
    printed = console("fail ams ber")
    opener = build_opener(ProxyHandler({}))

    def cut():
        with opener.open(console.address.replace("/?", "/state?"), timeout=60) as answer:
            return json.load(answer)["cut"]

    shown = until(cut)
    assert (shown["phase"], shown["text"]) == ("measured", "ams - ber falls silent")
    flows = shown["flows"]
    lost, sent = (sum(flow[key] for flow in flows) for key in ("lost", "sent"))
    assert lost > 0
    assert f"{lost:,} of {sent:,} packets lost" in printed
    outage_ms, count = re.search(r"(?=.*?([\d.]+) ms[,;] (?:the worst|\d)).*worst of (\d+) flow", printed).groups()
    assert int(count) == len(flows)
    assert float(outage_ms) == pytest.approx(max(flow["outage_ms"] for flow in flows), abs=0.06)
    console("restore")


def test_an_interface_that_is_set_down_by_hand_is_a_fault(console):
    console("ams ifconfig to-ber down")
    assert "***" not in console("link cph dub down")
    assert "ams - ber loses its carrier" in console("status")
    console("ams ifconfig to-ber up")
    assert "ams - ber" not in console("status").partition("Faults")[2].partition("Drained")[0]
    console("ber ifconfig to-ams down")
    assert "***" not in console("restore")
    assert re.search("Faults +none", console("status"))


def test_a_routers_host_interface_keeps_ipv6(console):
    console("ams ifconfig host down; ifconfig host up")
    assert "bytes from 2001:db8:1::2" in console("h_cph ping -6 -c 1 -i 0.2 -w 30 h_ams")
    assert "h_ams-eth0<->ams-host (" in console("links")


def test_config_acts_as_with_tclink(console):
    for port in ("to-ber", "to-dub"):
        console(f"py ams.intf('{port}').config(bw=1, delay='5ms')")
    assert shortest_ms(console("h_ams ping -c 3 -i 0.05 -w 30 h_ber")) >= 5
    assert "rate 1Mbit" in console("ams tc class show dev to-ber")
    assert "bw must be a number" in console("py ams.intf('to-ber').config(bw='fast')")


def test_a_host_that_is_added_runs_and_is_reached(console):
    console("py net.addHost('extra')")
    assert "42" in console("extra echo $((6 * 7))")
    console("py net.addLink(extra, cph)")
    for line in ("extra ping -c 1 -w 30 h_dub", "h_cph ping -c 1 -w 30 extra", "h_dub ping -6 -c 1 -w 30 extra"):
        assert "bytes from" in console(line)


def test_a_deleted_interface_is_a_fault_and_has_no_load(console):
    console("cph ip link del to-dub")
    assert "cph's interface to-dub has been deleted" in console("status")
    assert re.search(r"MLU \d", console("load"))
    assert "(MISSING MISSING)" in console("links")


def test_one_switch_is_a_lab_too(reweave):
    done = reweave("lab", "--topo", "single,3", input="pingall\nstatus\nno such line")
    assert done.returncode == 0, done.stderr
    pingall, status, _ = answers(done.stdout)
    assert "0% dropped (6/6 received)" in pingall and "1 running" in status


@pytest.mark.long
def test_a_drill_of_a_topos_plan(reweave, tmp_path):
    topo = ["--custom", EXAMPLE, "--topo", "triangle,100"]
    assert reweave("plan", *topo, "-o", tmp_path / "plan").returncode == 0
    done = reweave("drill", tmp_path / "plan", *topo, "--links", "s1-s2", "--json")
    assert done.returncode == 0, done.stderr
    assert [(trial["delay_ms"], trial["recovered"]) for trial in json.loads(done.stdout)["trials"]] == [(5, True)]


@pytest.mark.parametrize(
    ("confinement", "command", "cause"),
    [
        ("setpriv --bounding-set -sys_admin", "lab topozoo/Abilene", "CAP_SYS_ADMIN"),
        ("setpriv --bounding-set -sys_admin", "doctor", "CAP_SYS_ADMIN"),
        ("unshare -Ur", "lab topozoo/Abilene", "user namespace"),
    ],
)
def test_a_confined_root_is_told_the_cause_and_the_cure(confinement, command, cause):
    if subprocess.run([*confinement.split(), "true"], check=False).returncode:
        pytest.skip(f"this machine does not allow {confinement}")
    words = [*confinement.split(), *REWEAVE, *command.split()]
    done = subprocess.run(words, input="", capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 2
    assert all(word in done.stderr for word in (cause, "--privileged", "--vm"))
