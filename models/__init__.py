"""The network as mathematics: topologies, traffic, tunnels, schemes and plans."""
