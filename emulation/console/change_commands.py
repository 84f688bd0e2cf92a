"""The commands for planned changes, which lose no packet."""

from reweave.emulation.console.arguments import Words
from reweave.emulation.console.fault_commands import told
from reweave.emulation.console.session import Session


def drain(session: Session, words: Words) -> None:
    """Move traffic off a link, a circuit or a router."""
    ends, lab = _ends(words), session.lab
    with told(session):
        lab.drain(*ends)
    if idle := [session.names[router] for router in lab.topology.active if not lab.agent(router).running]:
        session.say(f"No agent is running in {', '.join(idle)}, so the traffic from there has not moved.", "bold")


def undrain(session: Session, words: Words) -> None:
    """Bring it back."""
    ends = _ends(words)
    with told(session):
        session.lab.undrain(*ends)


def replan(session: Session, words: Words) -> None:
    """Go over to another plan."""
    network = words.text("a plan file, or a topology")
    words.end()
    session.say(f"Going over to {network} ...")
    with told(session):
        session.lab.replan(network)


def _ends(words: Words) -> tuple[int, int | None, str | None]:
    words.accept("router")
    first = words.router()
    link = words.link(first) if words else None
    ends = (*link, words.circuit(link)) if link else (first, None, None)
    words.end()
    return ends
