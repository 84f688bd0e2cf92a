"""`reweave undrain`."""

from reweave.scripts.daemons.startup import CircuitName, ConfigurationFile, Neighbour, RouterName


def command(
    file: ConfigurationFile, router: RouterName, neighbour: Neighbour = None, circuit: CircuitName = None
) -> None:
    """Have a running controller bring traffic back to a link, a circuit or a router."""
    from reweave.scripts.daemons.running import RunningDaemon

    RunningDaemon(file).move_traffic("undrain", router, neighbour, circuit)
