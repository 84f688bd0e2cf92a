"""Commands in guests of their own. Boots are slow, so two guests, which run at once, answer for most of it."""

import json
import os
import socket
import subprocess
import sys
import termios
from types import SimpleNamespace

import pexpect
import psutil
import pytest

from reweave.dataplane.errors import RequirementError
from reweave.emulation.guest.command import run_in_guest
from reweave.emulation.guest.image import prepare

LAUNCHER = """
import json, pathlib, sys
from reweave.emulation.guest.command import run_in_guest
job = json.loads(sys.argv[1])
sys.exit(run_in_guest(job["command"], writable=map(pathlib.Path, job["writable"]), ports=job["ports"]))
"""

PIPED = """
import json, os, pathlib, socket, subprocess, sys
port, output, other = sys.argv[1:]
given = sys.stdin.buffer.read()
for path in ("here.bin", output, other):
    pathlib.Path(path).write_bytes(given)
subprocess.Popen(["sleep", "1000"])
with socket.create_server(("127.0.0.1", int(port))) as listener:
    print("listening", file=sys.stderr, flush=True)
    with listener.accept()[0] as connection:
        connection.sendall(connection.makefile("rb").read().upper())
facts = {"prefix": sys.prefix, "folder": os.getcwd(), "user": os.geteuid(), "terminal": os.isatty(1)}
print(json.dumps(facts | {"interfaces": os.listdir("/sys/class/net"), "environment": dict(os.environ)}))
sys.exit(7)
"""

INTERACTIVE = """
trap 'echo interrupted' INT
echo "size $(stty size)"
read -r -p 'name? ' name
echo "hello $name"
sh -c 'echo sleeping; exec sleep 1000'
kill -TERM $$
"""


def launcher(*command, writable=(), ports=()):
    job = {"command": list(map(str, command)), "writable": list(map(str, writable)), "ports": list(ports)}
    return [sys.executable, "-c", LAUNCHER, json.dumps(job)]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    prepare()
    here, results, elsewhere = (tmp_path_factory.mktemp(name) for name in ("a, 'b' $c", "results", "elsewhere"))
    given = os.urandom(300_000)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    arguments = port, results / "out.bin", elsewhere / "out.bin"
    command = launcher(sys.executable, "-c", PIPED, *arguments, writable=[results], ports=[port])
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    environment = os.environ | {"GREETING": "Zürich\nSüd", "REWEAVE_KVM": "0", "OPENBLAS_CORETYPE": "Haswell"}
    program, *words = launcher("bash", "-c", INTERACTIVE)
    with (
        subprocess.Popen(command, cwd=here, env=environment, **pipes) as piped,
        pexpect.spawn(program, words, dimensions=(31, 99), timeout=300, encoding="utf-8", env=environment) as terminal,
    ):
        try:
            piped.stdin.write(given)
            piped.stdin.close()
            assert piped.stderr.readline() == b"listening\n"
            with socket.create_connection(("127.0.0.1", port), timeout=60) as connection:
                connection.sendall(b"hello")
                connection.shutdown(socket.SHUT_WR)
                reply = connection.makefile("rb").read()
            facts, errors, status = json.load(piped.stdout), piped.stderr.read(), piped.wait()
        finally:
            piped.kill()
        yield SimpleNamespace(**locals())


def test_status_and_streams_come_back_apart(runs):
    assert (runs.status, runs.errors, runs.facts["terminal"]) == (7, b"", False)


def test_the_command_has_this_environment_and_folder_but_no_network(runs):
    facts = runs.facts
    assert (facts["prefix"], facts["folder"], facts["user"]) == (sys.prefix, str(runs.here), 0)
    assert facts["environment"]["GREETING"] == "Zürich\nSüd"
    assert float(facts["environment"]["REWEAVE_SLOWDOWN"]) > 1
    assert "OPENBLAS_CORETYPE" not in facts["environment"], "it would end NumPy with an illegal instruction"
    assert facts["interfaces"] == ["lo"]


def test_files_come_back_only_from_the_writable_folders(runs):
    assert (runs.here / "here.bin").read_bytes() == (runs.results / "out.bin").read_bytes() == runs.given
    assert list(runs.elsewhere.iterdir()) == []


def test_a_forwarded_port_reaches_the_guest(runs):
    assert runs.reply == b"HELLO"


def test_a_terminal_stays_interactive(runs):
    terminal = runs.terminal
    terminal.expect_exact("size 31 99\r\nname? ")
    terminal.send("Adx\x7fa\r")
    terminal.expect_exact("hello Ada\r\nsleeping")
    terminal.send("\x03")
    terminal.expect_exact("interrupted")
    terminal.expect(pexpect.EOF)
    assert terminal.wait() == 128 + 15
    assert termios.tcgetattr(terminal.child_fd)[3] & termios.ICANON


def test_the_guest_ends_when_its_parent_is_killed(until):
    prepare()
    with subprocess.Popen(launcher("sleep", 1000), stdin=subprocess.DEVNULL) as parent:
        try:
            [qemu] = until(lambda: [child for child in psutil.Process(parent.pid).children() if is_qemu(child)])
            qemu.suspend()  # So that only the kernel's signal can end it.
        finally:
            parent.kill()
    until(lambda: not is_qemu(qemu))


def is_qemu(process):
    try:
        return process.name().startswith("qemu") and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_port_in_use_is_refused_before_the_boot():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(RequirementError, match="choose another port"):
        run_in_guest(["true"], ports=[taken.getsockname()[1]])
