"""One router: it takes tables from the controller, and keeps packets moving through failures.

Tables become packets in this order: `openflow` receives a router's `tables`; the `agent` watches the links, applies the
rules of `recovery`, and programs a `forwarder`. `select_forwarder` picks one of two, which put the same packets on the
wire: `kernel` (Linux's seg6 routes) or `bpf` (tc-eBPF programs). Both rest on `linux`. Beside either, the `watcher`
finds failures from the packets themselves; `ebpf` builds and loads it, and the bpf forwarder.

`router` says how a router is cabled, and `addressing` derives every address and SID. `daemon` has the log and the
status socket; `atomic` writes files, `cursor` reads binary messages, and `interrupts` guards a clean-up from Ctrl-C.
"""

from reweave.dataplane import _released  # noqa: F401
