"""Ctrl-C, held down."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from reweave.dataplane import interrupts
from reweave.models.output.planfile import save_plan

COMMAND = "-m", "reweave.scripts", "lab"
SCRIPT = "-c", "import sys, reweave.emulation as e\nwith e.Lab(sys.argv[1]): input()"


@pytest.fixture(autouse=True)
def interruptible():
    """A shell has its background jobs ignore Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def tagged(tag):
    """The names of the live processes that have inherited a tag, and their labs' folders."""
    found = [each.info for each in psutil.process_iter(["name", "environ"])]
    return [(each["name"], each["environ"].get("REWEAVE_LAB")) for each in found if tag in (each["environ"] or ())]


def has_mapped(owner, library):
    return library in Path(f"/proc/{owner.pid}/maps").read_text()


@pytest.mark.root
@pytest.mark.parametrize(
    ("program", "moment"), [(COMMAND, "imports"), (COMMAND, "bash"), (COMMAND, "reweave-agent"), (SCRIPT, "bash")]
)
def test_a_lab_that_is_starting_leaves_nothing(plan_of, tmp_path, until, program, moment):
    save_plan(plan_of("A-B B-C C-A"), tmp_path / "plan")
    tag, folders = f"TAG_{os.getpid()}", set()
    options = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": os.environ | {tag: "1"}}
    with subprocess.Popen([sys.executable, *program, tmp_path / "plan"], start_new_session=True, **options) as owner:
        if moment == "imports":
            until(lambda: has_mapped(owner, "numpy"))
        else:
            folders = until(lambda: {folder for name, folder in tagged(tag) if name == moment})
        while owner.poll() is None:
            os.killpg(owner.pid, signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                owner.wait(0.002)
        assert (tagged(tag), [each for each in folders if Path(each).exists()]) == ([], [])
        assert program is SCRIPT or (owner.returncode, "Traceback" in owner.stderr.read()) == (130, False)


def test_a_signal_that_another_thread_takes_waits_for_the_end_of_the_block():
    other, done = threading.Thread(target=signal.raise_signal, args=[signal.SIGINT]), []
    with pytest.raises(KeyboardInterrupt), interrupts.deferred():
        other.start()
        other.join()
        done.append(True)
    assert done
