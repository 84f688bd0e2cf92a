"""A lab's Mininet network. Start with `build`, which makes the `nodes` and cables them.

`naming` gives nodes and interfaces their names, and `faults` breaks links, with the filters of `tc`. `delays` gives
them their length (`delay_values`), by `netem` or else by the `relay`. `htb` limits their rate, and `ports` tells their
real state.

`mininet_compat` serves Mininet's own ways: a `Topo`, which `custom` loads, further `hosts`, and `TCLink`'s `wires`.
"""
