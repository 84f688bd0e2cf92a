"""Where a command's words go: results to standard output, progress and assumptions to standard error."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from reweave.emulation.guest import inside
from reweave.models.parsing.text import is_warning

# Without markup, a router called "[red]" stays text.
results = Console(markup=False, highlight=False, emoji=False)
remarks = Console(markup=False, highlight=False, emoji=False, stderr=True)


def say(message: str) -> None:
    """Report progress or an assumption. A warning stands out on a terminal."""
    remarks.print(message, soft_wrap=True, style="bold yellow" if is_warning(message) else None)


def reporter() -> Callable[[str], None]:
    """Says how far a long job has come, every 10 s. Someone who watches a terminal first hears after 2 s."""
    due = time.monotonic() + (2 if remarks.is_terminal else 10)

    def report(message: str) -> None:
        nonlocal due
        if time.monotonic() > due:
            say(f"  {message}")
            due = time.monotonic() + 10

    return report


@contextmanager
def step(message: str) -> Iterator[None]:
    """Announce a long step, and say how long it took."""
    started = time.monotonic()
    if remarks.is_interactive and not inside():  # Under emulation, a spinner would take the processor from the work.
        with remarks.status(Text(message)):
            yield
    else:
        say(f"{message} ...")
        yield
    say(f"{message}: {time.monotonic() - started:.1f} s")


def print_json(result: Mapping[str, object], *, indented: bool = True) -> None:
    """Write the one object that `--json` promises. Indenting a large one takes several times as long."""
    print(json.dumps(result, indent=2 if indented else None, allow_nan=False))


def say_unused(given: Mapping[str, object], circumstance: str) -> None:
    """Name each of these flags that has a value, and that the command will not use."""
    for flag in (flag for flag, value in given.items() if value):
        say(f"{flag} has no effect {circumstance}")
