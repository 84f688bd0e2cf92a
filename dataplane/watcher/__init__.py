"""The watcher: eBPF programs on a router's ports that find a failure from its packets. Start with `watcher.c`.

It runs beside either forwarder. `link.h` is what it knows of a link, `heard.h` takes in what arrives there, `beats.h`
decides when the link is suspect, `counts.h` counts what crosses it, and `probes.h` makes the short packets that keep a
neighbour informed. `watcher` loads it all and is the agent's view of it, and `bfd` spells probes, echoes and tests on
the wire.
"""
