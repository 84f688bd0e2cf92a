"""`reweave drain`."""

from reweave.scripts.daemons.startup import CircuitName, ConfigurationFile, Neighbour, RouterName


def command(
    file: ConfigurationFile, router: RouterName, neighbour: Neighbour = None, circuit: CircuitName = None
) -> None:
    """Have a running controller move traffic off a link, a circuit or a router, before maintenance."""
    from reweave.scripts.daemons.running import RunningDaemon

    RunningDaemon(file).move_traffic("drain", router, neighbour, circuit)
