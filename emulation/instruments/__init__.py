"""What measures a lab. Every figure comes from packets and interface counters, never from what an agent says.

Start with `measurement`, which measures a `failure` with the rest. `flows` are the UDP flows that instruments send.
`probe` says which pairs deliver, `trace` which way they go (each packet's `journey`), and `crossing` which flows use a
link. `meter` sends flows through a fault and reads each one's `outage` and `latency`. `replay` sends traffic matrices,
`surges` adds to them, and `loads` reads the links. `capture` takes frames, `headers` decodes them, and `pcap` and
`recording` save them. Modules with an underscore are their helpers.
"""
