"""The forwarder for kernels without seg6: tc-eBPF programs, driven by maps. Start with `forwarder.c`.

`access.h` handles a packet from a host, `core.h` one from a neighbour, and `output.h` sends either on, round a failed
link if need be. `forwarder` and `groups` fill the maps (`maps.h`, `structs`), and `stack` has the routes by which Linux
hands packets to the tunnels. `offloads` turns off what network cards would get wrong. `build` compiles the programs.
"""
