"""`reweave agent`: one router's agent, outside a lab."""

import socket
from dataclasses import replace

from reweave.models.errors import InputError
from reweave.scripts.daemons.startup import CheckOnly, ConfigurationFile, become_daemon


def command(file: ConfigurationFile, check: CheckOnly = False) -> None:
    """Make this machine, or this network namespace, a router: watch its links and weave round failures."""
    from concurrent.futures import ProcessPoolExecutor

    from reweave.controller.configuration import AgentFile, read_configuration
    from reweave.dataplane.agent.startup import run_agent
    from reweave.dataplane.linux.privileges import require_root
    from reweave.dataplane.select_forwarder import choose
    from reweave.scripts.daemons.prometheus import agent_metrics, serve_metrics

    with ProcessPoolExecutor(1) as reader:  # Or the encoding detector's 26 MB would stay for the agent's whole life.
        given = reader.submit(read_configuration, file, AgentFile).result()
    settings = given.settings(file)
    if check:
        return
    require_root()
    given.state_folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    settings = replace(settings, dataplane=choose(settings.dataplane, compressed=settings.router.compressed))
    become_daemon()
    serve_metrics(given.metrics, settings.status_socket, agent_metrics)
    try:
        run_agent(settings)
    except socket.gaierror as error:
        raise InputError(f"{file}: controller: cannot look up the host: {error.strerror}") from None
