"""What a user is told when the real verifier refuses a program."""

import errno
import json
import os
import re

import pytest

from reweave.dataplane.bpf import build
from reweave.dataplane.ebpf.compiler import compile_program
from reweave.dataplane.ebpf.libbpf import Programs
from reweave.dataplane.ebpf.refusal import refusal
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.watcher import watcher
from reweave.emulation import Lab

pytestmark = [pytest.mark.root, pytest.mark.light]

PROGRAM = """
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
struct {{ __uint(type, {kind}); __uint(max_entries, 1); __type(key, __u32); __type(value, __u64); }} table SEC(".maps");
SEC("classifier") int rw_heard(struct __sk_buff *skb) {{ return 0; }}
SEC("classifier") int rw_sent(struct __sk_buff *skb) {{ return 0; }}
SEC("classifier") int careless(struct __sk_buff *skb)
{{
    __u32 key = 0;
    char *value = bpf_map_lookup_elem(&table, &key);

    if (!value)
        return 0;
    for (int turn = 0; turn < {turns}; turn++)
        bpf_ktime_get_ns();
    return value[skb->mark & 255];
}}
char LICENSE[] SEC("license") = "GPL";
"""
REASON = (
    r'the verifier says of careless "invalid access to map value, value_size=8 off=255 size=1; R\d max value[^"]*", '
    r"at `return value\[skb->mark & 255\];"
)


@pytest.fixture(scope="module")
def careless(tmp_path_factory):
    """The object file of a program that reads beyond a map's value."""

    def compiled(turns=0, kind="BPF_MAP_TYPE_ARRAY"):
        source = tmp_path_factory.mktemp("careless") / "program" / "careless.c"
        source.parent.mkdir()
        source.write_text(PROGRAM.format(turns=turns, kind=kind))
        return compile_program(source, {})

    return compiled


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


@pytest.mark.parametrize("turns", [0, 8000], ids=["short log", "megabytes of log"])
def test_the_reason_is_given_in_one_line(careless, turns):
    with pytest.raises(RequirementError, match=REASON) as caught:
        Programs(careless(turns), ())
    assert re.fullmatch(rf".{{,400}}Linux {re.escape(os.uname().release)}; it needs 6\.1 or later.*", str(caught.value))


def test_a_map_that_the_kernel_lacks_is_named(careless):
    with pytest.raises(RequirementError, match=r"map 'table': failed to create.*Linux 6\.1 or later"):
        Programs(careless(kind=999), ())


def test_a_want_of_privilege_is_not_blamed_on_the_program():
    said = str(refusal("bpf watcher", errno.EPERM, "libbpf: Failed to bump RLIMIT_MEMLOCK (err = -1)\n"))
    assert said.startswith("the kernel refused the bpf watcher (Operation not permitted); it needs root")


def test_doctor_gives_each_reason_even_with_no_lab_tools(reweave, careless):
    for program in (watcher, build):
        program.compiled().write_bytes(careless().read_bytes())
    done = reweave("doctor", "--json", env=os.environ | {"PATH": "/nowhere"})
    troubles = {each["name"]: each["trouble"] for each in json.loads(done.stdout)["checks"]}
    assert re.search(f"refused the bpf watcher.*{REASON}", troubles["watcher"])
    assert re.search(f"refused the bpf forwarder.*{REASON}", troubles["bpf forwarder"])


def test_an_agent_goes_on_without_its_watcher_but_not_without_its_forwarder(plan_of, careless):
    watcher.compiled().write_bytes(careless().read_bytes())
    with Lab(plan_of("A-B B-C C-A"), dataplane="bpf", recovery="local") as lab:
        causes = [event.facts["cause"] for event in lab.events() if event.kind == "no_watcher"]
        assert [bool(re.search(REASON, cause)) for cause in causes] == [True] * 3
        build.compiled().write_bytes(careless().read_bytes())
        lab.agent("A").restart()
        with pytest.raises(RequirementError, match=f"the agent of A has ended: .*bpf forwarder.*{REASON}"):
            lab.settle()
