import json
import re

import pytest
from scapy.layers.inet6 import IPv6
from scapy.utils import rdpcap

pytestmark = pytest.mark.root


@pytest.mark.long
def test_the_demo_shows_tunnels_paths_and_the_outage(reweave, tmp_path):
    """With the paper's recovery the flow stays woven, so that all stages are sure to be captured."""
    file = tmp_path / "demo.pcapng"
    done = reweave("demo", "--no-train", "--recovery", "paper", "--probe-interval", 25, "--pcap", file, "--json")
    report, shown = json.loads(done.stdout), done.stderr
    (trial,) = report["trials"]
    assert (done.returncode, report["false_alarms"], trial["recovered"]) == (0, 0, True), report["problems"]
    assert report["surge"] is None and "this plan has no DNN" in shown
    assert f"Outage: {trial['outage_ms']:.1f} ms. Packets lost: {trial['lost']} of {trial['sent']:,}." in shown
    assert len(re.findall(r"\d+% +\d+% +\w[\w ]* > ", shown)) >= 2
    assert re.search(rf"Before .*SID list.*Lost +{trial['lost']} packets.*Woven .*SID list.* adds ", shown, re.DOTALL)
    latency = trial["latency_ms"]
    assert 1 < trial["delay_ms"] <= min(trial["outage_ms"], latency["before"]) and latency["before"] < latency["after"]
    assert f"The link's delay is {round(trial['delay_ms'], 2):g} ms. That is the physical limit" in shown
    assert f"The detour adds {latency['after'] - latency['before']:.1f} ms of latency" in shown
    assert f"from {latency['before']:.1f} to {latency['after']:.1f} ms" in " ".join(shown.split())
    on_the_wire = {packet[IPv6].dst for packet in rdpcap(str(file))}
    assert set(re.findall(r"(?:SID list|adds) +(fcbb:[0-9a-f:]+)", shown)) < on_the_wire


def test_a_capture_file_that_cannot_be_written_is_refused_at_once(reweave, tmp_path):
    done = reweave("demo", "--pcap", tmp_path / "absent" / "demo.pcap")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "there is no folder" in done.stderr
