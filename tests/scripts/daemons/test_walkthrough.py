"""The manual's way from a plan to running routers, word for word."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from reweave.controller.configuration import AgentFile, ControllerFile
from reweave.emulation.frr import packages
from reweave.models.output.planfile import save_plan

DOCS = Path(__file__).parents[3] / "docs"
AS_IF_FRR_WERE_INSTALLED = """
mount -t tmpfs none /run; mount -t tmpfs none /var/tmp
(grep -v ^frr /etc/passwd; echo frr:x:899:899::/:/bin/false) > /run/passwd; mount --bind /run/passwd /etc/passwd
(grep -v ^frr /etc/group; echo frr:x:899:; echo frrvty:x:898:frr) > /run/group; mount --bind /run/group /etc/group
install -d -o frr -g frr /run/frr; mount --bind "$FRR/etc/pam.d" /etc/pam.d
"""
FULL_SIZE_TCP = """
ip netns exec h-dub iperf3 --server --one-off --daemon
until ip netns exec h-ber iperf3 --client 10.0.4.2 --bytes 1M; do sleep 0.1; done
ip -n h-ber route get 10.0.4.2
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.root
@pytest.mark.light
def test_the_page_works_as_it_is_printed(tmp_path):
    """In namespaces of its own for mounts and processes, so that no name is left on this machine and no daemon."""
    *steps, ending = blocks("real-routers.md", "sh")
    script = "\n".join([AS_IF_FRR_WERE_INSTALLED, *steps, FULL_SIZE_TCP, ending])
    command = ["unshare", "--mount", "--net", "--pid", "--fork", "--kill-child", "--mount-proc", "bash", "-ec", script]
    frr = packages.unpacked("frr")
    programs = f"{Path(sys.executable).parent}:{frr}/usr/lib/frr:{frr}/usr/bin:{os.environ['PATH']}"
    environment = packages.environment(frr) | {"PATH": programs, "FRR": str(frr)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=400)
    logs = {file.name: file.read_text() for file in tmp_path.glob("*.log")}
    assert done.returncode == 0, f"{done.stdout}{done.stderr}{logs}"
    for expected in (
        r"Path MTU +1380",
        r"to ber on to-ber: up",
        r"2\(to-ber\): addr:(\w\w:){5}\w\w",
        r"cookie=0x3, .* n_packets=[1-9].* priority=64,ipv6,ipv6_dst=2001:db8:3::/64 actions=group:3",
        r"group_id=3,type=select,bucket=weight:\d+,actions=set_field:fcbb:bb00:3:e006::->ipv6_dst,output:3",
        r"rx pkts=[1-9]",
        r"198\.51\.100\.0/24 via 0\.82\.0\.3 dev rw-\w+ proto bgp metric 20 onlink",
        r"ams - cph is drained",
        r"4 of 4 connected",
        r"mtu 1380",
    ):
        assert re.search(expected, done.stdout), done.stdout
    assert (
        "changed, with the old files as .bak: network.plan, controller.yaml, agent-ams.yaml, agent-cph" in done.stderr
    )
    assert "neighbor fcbb:bb02:4::1 peer-group" in (tmp_path / "site/frr-ams.conf").read_text()
    assert "router bgp 64512" in (tmp_path / "site/frr-dub.conf").read_text()
    assert "error" not in done.stdout.lower().replace("errors", "")
    assert not re.search('"(error|refused|unnamed_certificate|state_ignored)"', "".join(logs.values()))


def test_the_manuals_files_are_accepted_and_every_key_is_described(tmp_path, plan_of, reweave):
    save_plan(plan_of("ams-ber ber-cph cph-ams"), tmp_path / "plan")
    reweave("export", tmp_path / "plan", "--format", "daemons", "--controller", "192.0.2.1:6653", "-o", tmp_path)
    subprocess.run(["sh", tmp_path / "certificates.sh"], check=True, capture_output=True)
    page, models = (DOCS / "daemons.md").read_text(), {"controller": ControllerFile, "agent": AgentFile}
    for (command, model), text in zip(models.items(), blocks("daemons.md", "yaml"), strict=True):
        (tmp_path / "daemon.yaml").write_text(text)
        done = reweave(command, tmp_path / "daemon.yaml", "--check")
        assert (done.returncode, done.stderr) == (0, "")
        assert all(f"| `{key}` |" in page for key in model.model_fields.keys() - {"tls"})
    done = reweave("status", tmp_path / "daemon.yaml")
    assert (done.returncode, "no agent is running" in done.stderr) == (2, True)
