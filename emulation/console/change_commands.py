"""The commands for planned changes: of what is drained, of the plan, and of the prefixes."""

from itertools import islice

from reweave.emulation.console.arguments import UsageError, Words
from reweave.emulation.console.fault_commands import told
from reweave.emulation.console.session import Session
from reweave.emulation.exits import DEFAULT_PREFERENCE
from reweave.models.parsing.text import quote

_LISTED = 40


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


def announce(session: Session, words: Words) -> None:
    """Make a router an exit for a prefix, or list the exits."""
    lab = session.lab
    if not words:
        _list_exits(session)
        return
    name, prefix = _exit(session, words)
    words.accept("preference")
    preference = words.text("a preference") if words else str(DEFAULT_PREFERENCE)
    words.end()
    if not (preference.isdecimal() and len(preference) < 12):
        raise UsageError(f"expected a preference, such as 200, not {quote(preference)}")
    with told(session):
        lab.announce(name, prefix, int(preference))


def withdraw(session: Session, words: Words) -> None:
    """Undo that."""
    name, prefix = _exit(session, words)
    words.end()
    with told(session):
        session.lab.withdraw(name, prefix)


def _exit(session: Session, words: Words) -> tuple[str | int, str]:
    return words.among(session.lab.hosts.attached) or words.router(), words.text("a prefix, such as 198.51.100.0/24,")


def _list_exits(session: Session) -> None:
    announced = session.lab.exits.announced
    for prefix, exits in islice(announced.items(), _LISTED):
        ranked = sorted(exits.items(), key=lambda each: -each[1].preference)
        session.say(f"{prefix}: " + ", ".join(f"{session.names[n]} (preference {way.preference})" for n, way in ranked))
    if len(announced) > _LISTED:
        session.say(f"... and {len(announced) - _LISTED:,} more.")
    if not announced:
        session.say("No prefix has been announced.")


def _ends(words: Words) -> tuple[int, int | None, str | None]:
    words.accept("router")
    first = words.router()
    link = words.link(first) if words else None
    ends = (*link, words.circuit(link)) if link else (first, None, None)
    words.end()
    return ends
