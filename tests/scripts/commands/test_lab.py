import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pexpect
import psutil
import pytest

from reweave.models.output.planfile import save_plan

pytestmark = pytest.mark.root

LAB = ["-m", "reweave.scripts", "lab"]
PROMPT = "mininet> "
WHERE = "py str(lab.folder)"
TUTORIAL = Path(__file__).parents[3] / "docs" / "tutorial.md"


@pytest.fixture(autouse=True)
def interruptible():
    """A shell has its background jobs ignore Ctrl-C, and the lab would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def assert_nothing_is_left(transcript):
    folder = re.search(r"/run/reweave-lab-\w+", transcript)[0]
    assert not Path(folder).exists()
    assert not [each for each in psutil.process_iter(["environ"]) if folder in (each.info["environ"] or {}).values()]


def answers(transcript):
    """Each command of a piped session, with what it printed."""
    return [part.partition("\n")[::2] for part in re.split(f"(?m)^{PROMPT}", transcript)[1:]]


def test_a_session_at_a_terminal(odd_plan, tmp_path):
    cache = os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache")
    environment = os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": cache, "TERM": "dumb", "LC_ALL": "C.UTF-8"}
    arguments = [*LAB, str(odd_plan), "--recovery", "paper"]
    settings = {"cwd": tmp_path, "env": environment, "encoding": "utf-8", "timeout": 180, "dimensions": (50, 200)}
    with pexpect.spawn(sys.executable, arguments, **settings) as terminal:

        def enter(keys):
            terminal.sendline(keys)
            terminal.expect_exact(PROMPT)
            return terminal.before

        terminal.expect_exact(PROMPT)
        where = enter(WHERE)
        assert "did you mean 'fail'" in enter("fial")
        assert "did you mean 'Zürich Süd'" in enter("tunnels zurich_sd h1")
        assert "fail A N one-way" in enter("help fa\t")
        assert "0% dropped (20/20 received)" in enter("pingall")

        cut = enter("fa\tzur\tr1\tone\t")
        assert "fail zurich_sud r1_1 one-way" in cut
        assert "Zürich Süd - =1+1 drops all that Zürich Süd sends" in cut
        assert float(re.search(r"Outage: ([\d.]+) ms", cut)[1]) > 0
        woven = enter("trace 'Zürich Süd' =1+1")
        assert "delivered: Zürich Süd > [red]$x$ > a; touch x > <b>x</b> > =1+1" in woven
        assert re.search(r"detour \[fcbb:bb00:\S+\] over \[fcbb:bb00:", woven)

        terminal.sendline("h_zurich_sud ping h3")
        terminal.expect("bytes from 10.0.3.2")
        terminal.sendintr()
        terminal.expect_exact(PROMPT)
        assert "packets transmitted" in terminal.before

        terminal.sendline("sh echo asleep | tr a A; exec sleep 600")
        terminal.expect_exact("Asleep")
        terminal.sendintr()
        terminal.expect_exact(PROMPT)
        assert "Interrupted" in terminal.before
        assert "uses its link to =1+1 again" in enter("restore")

        for reply in ("Ctrl-C again", pexpect.EOF):
            while psutil.Process(terminal.pid).status() != psutil.STATUS_SLEEPING:
                pass  # Readline does not notice a signal that comes just before it waits.
            terminal.sendintr()
            terminal.expect(reply)
            if reply != pexpect.EOF:
                terminal.expect_exact(PROMPT)
    assert terminal.exitstatus == 130
    assert_nothing_is_left(where)
    assert [file.name for file in tmp_path.iterdir()] == [".mininet_history"]


def test_commands_from_a_pipe_until_ctrl_c(odd_plan, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "loop").write_text("source loop")
    script = [
        ("a_touch_x echo $((6 * 7))", "^42$"),
        ("h1 ping -6 -c 1 h_zurich_sud", "from 2001:db8:4::2"),
        ('h1 echo "unfinished', "cannot read"),
        ("h1 exit", "leaves its shell running"),
        ("source nothing", "No such file"),
        ("source loop", "read itself"),
        ("x nobody", "x failed"),
        ("xterm nobody", "'nobody' not in network"),
        ("fail h1 h2 slient", "did you mean 'silent'"),
        ("fail h1 h2 loss 5", "write 5%"),
        ("capture h1 h2 notes.txt", "only a .pcap"),
        ("restore h1 h2", "no fault"),
        ("capture h1 h5 kept.pcapng", "Capturing"),
        ("link a_touch_x b_x_b down", r"\A\Z"),
        ("h1 ifconfig eth0", "10.0.1.2"),
        ("tables a; touch x", "<b>x</b> +to-b_x_b +down"),
        ("iperf h1 h2 0.3", r"Results: \['[\d.]+ [MG]bits/sec"),
        ("link a_touch_x b_x_b up", r"\A\Z"),
        ("surge off", "no surge is running"),
        ("surge h1 h2 0", "a rate above 0"),
        ("surge h1 h2 5", "Warning: 5 bit/s is less than a packet a second"),
        ("surge h1 h2 1000T", r"Warning: this machine sends only .* of the 1000 Tbit/s"),
        ("surge h1 h2 2 Gbit/s", r"2 Gbit/s from a; touch x to <b>x</b> on top .*bit/s of packets"),
        ("surge off", "Ended 1 surge"),
        ("events 40", "traffic +a surge of 2 Gbit/s from a; touch x(?s:.*)the surges end"),
        ("fail router =1+1", "cut off: =1\\+1"),
        ("status", "8 of 20 pairs lose packets"),
        ("trace h1 h3 ipv4 4", "4 of 4 packets, lost after"),
        ("restore router r1_1", "=1\\+1 is back"),
        ("agent h1 freeze", "the agent of a; touch x is frozen"),
        ("tunnels h1 h2", "not running"),
        ("agent h1 start", "is started"),
        ("status", "all 20 pairs deliver"),
        ("fail h1 h2 flap 1 200ms", "a; touch x - <b>x</b> is mended"),
        ("fail h1 h2 larger-than big", "a size in bytes"),
        ("fail h1 h2 loss 5% one-way", r"5% of packets from a; touch x(?s:.*)Loss: (0\.0*)?[1-9]"),
        (WHERE, "/run/"),
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, *LAB, odd_plan], cwd=tmp_path, **pipes) as lab:
        try:
            lab.stdin.write("\ufeff" + "".join(f"{line}\r\n" for line, _ in script))
            lab.stdin.flush()
            transcript = ""
            while "/run/reweave-lab-" not in transcript and (line := lab.stdout.readline()):
                transcript += line
        finally:
            lab.send_signal(signal.SIGINT)
        assert "Wrote kept.pcapng" in lab.stdout.read()
    assert lab.returncode == 130
    printed = [answer for answer in answers(transcript) if answer != ("source loop", "")]
    for (line, wanted), (echoed, answer) in zip(script, printed, strict=True):
        assert echoed == line
        assert re.search(wanted, answer, re.MULTILINE), (line, answer)
    assert_nothing_is_left(transcript)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["kept.pcapng", "loop", "notes.txt"]
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("recovery", ["paper", "full"])
def test_long_links_and_what_a_repair_adds(reweave, plan_of, tmp_path, recovery):
    save_plan(plan_of("A-B B-C C-A C-D"), tmp_path / "plan")
    script = [
        ("status", r"Delay +100 ms a link.*Suspicions .*all 12 pairs deliver"),
        ("delay a b 20", "A - B now has a delay of 20 ms"),
        ("delay a c 90 ms 1ms", "90 ms with 1 ms of jitter"),
        ("delay a b 11s", "must be from 0 to 10,000 ms"),
        ("delay a d 5ms", "no link joins"),
        ("delay", r"A - B +20 ms.*C - D +100 ms"),
        ("wait 1", ""),
        ("detours a b", r"190.0 ms +A > C > B.*adds 170.0 ms, from 20.0 to 190.0 ms"),
        ("tunnels c d", r"100.0 ms +C > D.*Mean latency: 100.0 ms"),
        ("fail a b", r"Outage: .*Delay: 20 ms, .*the repair (adds|saves) [1-9]\d*0.0 ms, from"),
        ("tunnels a b", r"190.0 ms +A > .*the repair adds [\d.]+ ms, from [\d.]+ to 190.0 ms"),
        ("trace a b 8", r"8 of 8 packets, delivered in (189|19\d|[2-9]\d\d)\.\d ms: A > C > B.*C > B +100.0 ms"),
        ("status", "all 12 pairs deliver"),
    ]
    lines = "\n".join(line for line, _ in script)
    done = reweave("lab", tmp_path / "plan", "--delay", "100ms", "--recovery", recovery, input=lines)
    for (line, wanted), (_, answer) in zip(script, answers(done.stdout), strict=True):
        assert re.search(wanted, answer, re.DOTALL), (line, answer)


def test_the_tutorial(reweave, plan_of, tmp_path):
    save_plan(plan_of("topozoo/Abilene"), tmp_path / "abilene.plan")
    lines = re.findall(f"(?m)^{PROMPT}(.*)", TUTORIAL.read_text())
    done = reweave("lab", "abilene.plan", "--delay", "real", input="\n".join(lines), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert [line for line, _ in answers(done.stdout)] == lines
    assert not re.search(r"(?m)^\*\*\* (?!Ping|Iperf|Results)", done.stdout), done.stdout
    printed = dict(answers(done.stdout))
    assert "0% dropped (110/110 received)" in printed["pingall"]
    assert re.search("fault.*weave.*Outage: .*the repair adds", printed["fail denver kansas_city"], re.DOTALL)
    assert all(f" {stage} " in printed["events"] for stage in ("detection", "splice", "rebalance", "revert"))
    before, after = (answer for line, answer in answers(done.stdout) if line == "trace seattle chicago")
    assert "Denver > Kansas City" in before
    assert "Denver > Kansas City" not in after
    assert "lost" not in after
    assert float(re.search(r"MLU ([\d.]+)%", printed["load"])[1]) > 5
    assert "Outage: " in printed["fail chicago indianapolis one-way"]
    tshark = ["tshark", "-r", tmp_path / "detour.pcap", "-c", "2000", "-Y", "ipv6.dst == fcbb:bb00::/32"]
    assert subprocess.run(tshark, capture_output=True, check=True).stdout
