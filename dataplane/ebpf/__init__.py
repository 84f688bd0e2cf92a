"""What the bpf forwarder and the watcher both need to run eBPF. Start with `compiler`, which builds their programs.

`libbpf` loads the result through `bindings`, or raises a `refusal`, and `hooks` attaches it to interfaces. `headers.h`
reads packets.
"""
