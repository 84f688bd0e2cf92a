"""Mininet's `CLI`, made to read pipes, to suggest, and to outlive any mistake."""

import atexit
import contextlib
import logging
import re
import readline
import subprocess
import sys
import termios
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from reweave.dataplane.errors import RequirementError
from reweave.emulation.console.arguments import UsageError, Words, router_called
from reweave.emulation.console.commands import COMMANDS
from reweave.emulation.console.session import Session
from reweave.emulation.network.nodes import LabNode  # First: it readies Python 3.12 for Mininet.
from reweave.models.errors import InputError
from reweave.models.parsing.text import MIB, quote, read_text, suggest

# isort: split
from mininet import cli
from mininet.cli import CLI
from mininet.log import lg, output

_FIRST_WORD = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|(\S*))\s*(.*)""", re.DOTALL)
_HIDDEN = ("EOF", "dpctl")
_HISTORY_LINES = 1000
_DEEPEST_SOURCE = 16


class Shell(CLI):
    """Making one runs it, until `exit` or the end of standard input."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._busy = self._warned = False
        self._depth = 0
        self._commands = {name[3:] for name in dir(self) if name.startswith("do_")}.union(COMMANDS).difference(_HIDDEN)
        earlier = lg.handlers[0].setStream(sys.stdout)  # Mininet's results belong among the others.
        lg.addFilter(self._count_errors)
        try:
            super().__init__(session.lab.net, stdin=sys.stdin)
        finally:
            lg.removeFilter(self._count_errors)
            lg.handlers[0].setStream(earlier or sys.stdout)

    def initReadline(self) -> None:
        """Share Mininet's history, where the home folder allows."""
        if self.isatty():
            readline.set_completer_delims(" \t")
            readline.set_history_length(_HISTORY_LINES)
            with contextlib.suppress(OSError):
                readline.read_history_file(_history())
            atexit.register(_save_history)

    def run(self) -> None:
        """At a terminal, Ctrl-C ends a command, and twice at the prompt the lab. From a pipe, it ends the lab."""
        if not self.isatty():
            self.stdin.reconfigure(encoding="utf-8-sig", errors="replace")
            self._perform(self.stdin)
            return
        while True:
            try:
                self._interrupt_nodes()
                self.cmdloop()
                return
            except KeyboardInterrupt:
                if self._warned:
                    self._session.say()
                    raise
                self._warned, self._busy = not self._busy, False
                self._session.say("\nCtrl-C again, or `exit`, ends the lab." if self._warned else "\nInterrupted.")

    def precmd(self, line: str) -> str:
        """Comments are left to each command, since a `#` may be part of a name."""
        self._busy, self._warned = True, False
        return line

    def postcmd(self, stop: bool, _: str) -> bool:
        """Back at the prompt."""
        self._busy = False
        return stop

    def onecmd(self, line: str) -> bool:
        """Run one line, and say whether it ends the lab."""
        name, rest = _split(line)
        name = "help" if name == "?" else name
        if name.lower() in self._commands and self._node(name) is None:
            name = name.lower()
        try:
            self._session.lab.notice_faults()
            if name in COMMANDS:
                COMMANDS[name].run(self._session, Words(self._session.lab.topology, rest, self._session.hosts))
            elif name in self._commands or name in _HIDDEN:
                return bool(getattr(self, f"do_{name}")(rest if name in ("sh", "py", "px") else rest.split(" #")[0]))
            elif name and not name.startswith("#"):
                self.default(line)
                self._session.lab.notice_faults()  # Now, for the timeline and the map.
        except BrokenPipeError:
            raise
        except (InputError, RequirementError, OSError) as error:
            self._session.refused += 1
            self._session.say(f"*** {error}", "red")
            if isinstance(error, UsageError):
                self._show_forms(name)
        except Exception as error:  # Mininet's own commands raise all sorts.
            self._session.refused += 1
            self._session.say(f"*** {name} failed: {error!r}", "red")
        return False

    def default(self, line: str) -> None:
        """Run a shell command in a node, with the addresses of other nodes in the place of their names."""
        name, command = _split(line)
        if (node := self._node(name)) is None:
            raise InputError(
                f"there is no command or node {quote(name)}{suggest(name, self._first_words()) or '; try `help`'}"
            )
        if not command or command.split()[0] in ("exit", "logout", "exec"):
            raise InputError(
                f"give {node.name} a command that leaves its shell running, such as `{node.name} ip address`"
            )
        # The node's shell would wait for ever for the rest of an unfinished line.
        checked = subprocess.run(["bash", "-nc", command], capture_output=True, text=True, check=False)
        if checked.stderr or command.endswith("\\"):
            raise InputError(
                f"the shell cannot read that: {checked.stderr.partition(chr(10))[0] or 'it is unfinished'}"
            )
        words = command.split(" ")
        version = 6 if "-6" in words or "-V" in words or words[0].endswith("6") else 4
        node.sendCmd(" ".join([words[0], *(self._address(word, version) for word in words[1:])]))
        self.waitForNode(node)

    def waitForNode(self, node: LabNode) -> None:
        """Show a node's output. Keys go to the node, but a pipe's next lines do not."""
        if not self.isatty():
            while node.waiting:
                print(node.monitor().replace("\r", ""), end="", flush=True)
            return
        settings = termios.tcgetattr(self.stdin)
        try:
            super().waitForNode(node)
        finally:
            termios.tcsetattr(self.stdin, termios.TCSANOW, settings)

    def getLocals(self) -> dict[str, Any]:
        """For `py`: `lab`, `net` and the nodes."""
        hosts = {name: self._node(name) for name in self._session.hosts}
        known: dict[str, Any] = super().getLocals()
        known.update(hosts, lab=self._session.lab, net=self.mn)
        return known

    def completenames(self, text: str, *_: object) -> list[str]:
        """The first word."""
        return _matching(text, self._first_words())

    def completedefault(self, text: str, line: str, start: int, _: int) -> list[str]:
        """A later word."""
        name, *typed = line[:start].split()
        if name in COMMANDS:
            return _matching(text, COMMANDS[name].completions(self._session.lab.topology, typed))
        return _matching(text, self.mn.keys())

    def complete_help(self, text: str, *_: object) -> list[str]:
        """The word after `help`."""
        return _matching(text, self._commands)

    def do_help(self, line: str) -> None:
        """List the commands, or explain one.
        Usage: help [command]"""
        session, name = self._session, line.strip()
        if name in COMMANDS:
            session.say(f"{COMMANDS[name].summary}.")
            self._show_forms(name)
        elif name in self._commands:
            session.say(re.sub(r"\n +", "\n", getattr(self, f"do_{name}").__doc__))
        elif name:
            raise InputError(f"there is no command {quote(name)}{suggest(name, self._commands)}")
        else:
            nodes = session.lab.net.hosts or session.lab.net.switches
            first, last = nodes[0].name, nodes[-1].name
            session.table(("", ""), ((name, command.summary) for name, command in COMMANDS.items()))
            session.say(f"From Mininet: {', '.join(sorted(self._commands.difference(COMMANDS)))}.")
            session.say(f"A node's name runs a shell command there: `{first} ping -c1 {last}`.")
            session.say("`help COMMAND` gives a command's forms, and Tab completes commands and names.")

    def do_source(self, line: str) -> bool:
        """Read commands from a file.
        Usage: source FILE"""
        if self._depth == _DEEPEST_SOURCE:
            raise InputError(f"files are nested {_DEEPEST_SOURCE} deep; does one read itself?")
        if not (name := _split(line)[0]):
            raise InputError("name a file of commands")
        self._depth += 1
        try:
            return self._perform(read_text(name, limit=MIB).text.splitlines())
        finally:
            self._depth -= 1

    def do_py(self, line: str) -> None:
        """Evaluate a Python expression, which may use `lab`, `net` and the nodes.
        Usage: py h1.cmd('ls')"""
        if result := self._python(eval, line):
            output(f"{result if isinstance(result, str) else repr(result)}\n")

    def do_px(self, line: str) -> None:
        """Execute a Python statement, which may use `lab`, `net` and the nodes.
        Usage: px print(h1.cmd('ls'))"""
        self._python(exec, line)

    def do_xterm(self, line: str, term: str = "xterm") -> None:
        """Open a terminal window in each node.
        Usage: xterm NODE..."""
        super().do_xterm(" ".join(getattr(self._node(word), "name", word) for word in line.split()), term)

    def do_dpctl(self, _: str) -> None:
        """Mininet's command for Open vSwitch."""
        raise InputError("these routers are not Open vSwitch; `tables ROUTER` shows what one holds")

    def _python(self, run: Callable[..., object], line: str) -> object:
        """As in Mininet, where an error is only printed."""
        try:
            return run(line, vars(cli), self.getLocals())
        except Exception as error:
            self._session.refused += 1
            output(f"{error}\n")
            return None

    def _count_errors(self, record: logging.LogRecord) -> bool:
        """Mininet's own commands refuse a line by logging an error."""
        self._session.refused += record.levelno >= logging.ERROR
        return True

    def _perform(self, lines: Iterable[str]) -> bool:
        for line in filter(None, map(str.strip, lines)):
            self._session.say(self.prompt + line)
            if self.onecmd(line):
                return True
        return False

    def _show_forms(self, name: str) -> None:
        forms = COMMANDS[name].forms
        self._session.table(("", ""), ((f"{name} {form}", does) for form, does in forms.items()))
        if any("N" in form.split() for form in forms):
            self._session.say("A is a router, and N one of its neighbours.")

    def _first_words(self) -> set[str]:
        return {*self._commands, *self.mn.keys()}

    def _node(self, name: str) -> LabNode | None:
        lab, hosts = self._session.lab, self._session.hosts
        if name in self.mn:
            node: LabNode = self.mn[name]
            return node
        if name in hosts:
            return lab.host(hosts[name])
        router = router_called(lab.topology, name, hosts)
        return None if router is None else lab.router(router)

    def _address(self, word: str, version: int) -> str:
        """Only what Mininet would replace, and `h1`: a router may be called `1`, and `ping -c 1` must stay."""
        lab, hosts = self._session.lab, self._session.hosts
        if word not in hosts and (word not in self.mn or word.isdecimal()):
            return word
        router = router_called(lab.topology, word, hosts)
        if word in lab.hosts.attached and version == 6:
            return lab.address(word)
        if word in lab.hosts.attached or router is None:  # Its user may have given it any address.
            return str((self.mn[word].intfs and self.mn[word].defaultIntf().updateIP()) or word)
        if word in hosts:
            return lab.address(router, version)
        return str(lab.hosts.book.gateway(router)[version == 4].ip)

    def _interrupt_nodes(self) -> None:
        for node in self.mn.values():
            if node.waiting:
                node.sendInt()
                node.waitOutput()


def _split(line: str) -> tuple[str, str]:
    """The first word, without its quotes, and the rest."""
    match = _FIRST_WORD.fullmatch(line)
    assert match
    return match[1] or match[2] or match[3] or "", match[4].strip()


def _matching(text: str, words: Iterable[str]) -> list[str]:
    return sorted(f"{word} " for word in words if word.startswith(text.lower()))


def _history() -> Path:
    return Path.home() / ".mininet_history"


def _save_history() -> None:
    with contextlib.suppress(OSError):
        readline.write_history_file(_history())
