"""The kit as a user meets it: through pytest, in a folder of their own."""

import re
import subprocess
import sys
import textwrap

import pytest
from scapy.layers.inet6 import IPv6
from scapy.utils import rdpcap

PREAMBLE = """
import pytest
from scapy.layers.inet import UDP
from scapy.layers.inet6 import IPv6
"""


@pytest.fixture
def run_pytest(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")

    def run(source):
        (tmp_path / "test_mine.py").write_text(source)
        command = [sys.executable, "-m", "pytest", "-p", "reweave.emulation.pytest_plugin", "--strict-markers", "-q"]
        return subprocess.run([*command, "--basetemp=kept"], cwd=tmp_path, text=True, stdout=subprocess.PIPE).stdout

    return run


def test_other_test_runs_import_nothing_heavy(run_pytest):
    output = run_pytest(
        "import sys\n"
        "def test_light():\n"
        "    assert 'reweave.emulation.pytest_plugin' in sys.modules\n"
        "    assert not {'numpy', 'scapy', 'mininet', 'pyroute2', 'torch', 'networkx', 'rich'} & {*sys.modules}\n"
    )
    assert "1 passed" in output, output


@pytest.mark.root
def test_a_failure_shows_the_hops_and_keeps_a_capture(run_pytest):
    tests = """
        @pytest.mark.srv6("A-B-C")
        def test_wrong(srv6):
            srv6.route("B", "unreachable 2001:db8:3::/64")
            assert srv6.send("A", IPv6(dst=srv6.address("C")) / UDP()).path == ["A", "B", "C", "host C"]

        @pytest.mark.srv6("A-B-C")
        def test_right(srv6):
            assert srv6.send("A", IPv6(dst=srv6.address("C")) / UDP()).delivered

        def test_unmarked(srv6):
            pass
    """
    output = run_pytest(PREAMBLE + textwrap.dedent(tests))
    assert "1 failed, 1 passed, 1 error" in output, output
    assert "the fixture srv6 needs either chains of routers" in output
    report = """
        Sent by host A
          A  IPv6 2001:db8:1::2 > 2001:db8:3::2, hop limit 64
          B  IPv6 2001:db8:1::2 > 2001:db8:3::2, hop limit 63
          Not delivered: last seen at B
          Its route there: unreachable
          Its kernel counted meanwhile: 1 Ip6InNoRoutes
          2001:db8:2::1 answered: ICMPv6 Destination Unreachable, type 1, code 0
    """
    assert textwrap.dedent(report) in output
    (capture,) = re.findall("Capture: (.*)", output)
    frames = rdpcap(capture)
    assert [frame[IPv6].hlim for frame in frames] == [64, 63, 63]
    assert frames[0].time < frames[1].time < frames[2].time < frames[0].time + 60
