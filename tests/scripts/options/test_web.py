import json
import re
import socket
import sys
from urllib.request import ProxyHandler, build_opener

import pexpect
import pytest

from reweave.models.output.planfile import save_plan


def test_a_port_is_refused_before_any_planning(reweave):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for options, complaint in (([], "add --web"), (["--web"], f"127.0.0.1:{port} (Address already in use)")):
            result = reweave("demo", "--port", port, *options)
            assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
            assert complaint in result.stderr


@pytest.mark.root
def test_a_fault_typed_in_the_console_shows_at_the_printed_address(plan_of, tmp_path, until):
    save_plan(plan_of("A-B B-C C-A"), tmp_path / "plan")
    arguments = ["-m", "reweave.scripts", "lab", str(tmp_path / "plan"), "--web", "--probe-interval", "50"]
    with pexpect.spawn(sys.executable, arguments, encoding="utf-8", timeout=120) as console:
        console.expect(re.compile(r"Live map: (\S+)\s"))
        address = console.match[1].replace("/?", "/state?")

        def detours():
            with build_opener(ProxyHandler({})).open(address) as answer:
                return [detour["path"] for fault in json.load(answer)["faults"] for detour in fault["detours"] or ()]

        console.sendline("fail A B")
        until(lambda: detours() == [[0, 2, 1], [1, 2, 0]])
        console.sendline("exit")
        console.expect(pexpect.EOF)
    assert console.exitstatus == 0
