"""A folder from which a plan runs on real routers: each daemon's file, systemd units, and a script for certificates."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from reweave.controller import frr_configuration
from reweave.controller.admission import ROUTER_UNIT
from reweave.controller.configuration import HostPort
from reweave.dataplane.addressing import host_prefixes
from reweave.dataplane.recovery import Recovery
from reweave.dataplane.router import Port
from reweave.models.errors import InputError
from reweave.models.parsing.settings import MAX_SETTINGS_BYTES
from reweave.models.parsing.text import read_text
from reweave.models.parsing.yamltree import load_yaml
from reweave.models.values.topology import Topology

PLAN_FILE = "network.plan"
HOME = "/opt/reweave"
"""Where the units expect the folder."""

_UNIT = """\
[Unit]
Description=ReWeave {title}
Wants=network-online.target
After=network-online.target
# By default, systemd gives up for good on a unit that has failed five times in 10 s.
StartLimitIntervalSec=0

[Service]
ExecStart=reweave {command} {home}/{file}
{reload}Restart=on-failure
RestartSec=1

[Install]
WantedBy=multi-user.target
"""
_CERTIFICATES = """\
#!/bin/sh
# Makes an authority, and a certificate for each daemon that has none. Keep ca.key off the routers.
set -eu
cd "$(dirname "$0")"
umask 077
make() {{
    name=$1
    shift
    [ -e "$name.pem" ] || openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 825 \\
        -keyout "$name.key" -out "$name.pem" "$@"
}}
sign() {{
    make "$@" -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:false
}}
make ca -subj /CN=reweave-authority -addext keyUsage=keyCertSign
sign controller -subj /CN=reweave-controller -addext extendedKeyUsage=serverAuth -addext {address}
for router in {routers}; do
    sign "agent-$router" -subj "/OU={unit}/CN=$router" -addext extendedKeyUsage=clientAuth
done
"""


def daemon_files(
    topology: Topology,
    folder: Path,
    lab_ports: Mapping[int, Sequence[Port]],
    access: str,
    controller: HostPort | None,
    policy: Mapping[str, Recovery | int],
) -> Iterator[tuple[str, str]]:
    """The name and the text of each file that is new or must change. `lab_ports` has those of each router.

    What an operator has set in a file of the folder stands: only routers, their numbers and their ports follow the
    plan. Without a `controller`, new files use the channel of the folder's controller, or else a Unix socket.
    """
    names, handles = topology.routers, topology.handles
    old = read_keys(folder / "controller.yaml")
    address = old.get("listen", "./openflow") if controller is None else _spelled(controller)

    def channel(key: str, holder: str, earlier: Mapping[str, Any]) -> dict[str, Any]:
        if earlier and controller is None:
            return {}
        tls = {"certificate": f"{holder}.pem", "key": f"{holder}.key", "authority": "ca.pem"}
        return {key: address} | ({} if "/" in str(address) else {"tls": earlier.get("tls") or tls})

    new: dict[str, Any] = {"plan": PLAN_FILE, "state_folder": "state"}
    new |= {key: _plain(value) for key, value in policy.items()}
    new |= old | {"plan": PLAN_FILE} | channel("listen", "controller", old)
    encoding = {"compressed": new["compressed"]} if "compressed" in new else {}  # The agents' must agree with it.
    yield from _changed(
        "controller.yaml", "controller", old, new | {"prefixes": _prefixes(topology, old.get("prefixes"))}
    )

    for router in topology.active:
        file = f"agent-{handles[router]}.yaml"
        old = read_keys(folder / file)
        cabled = [port for port in old.get("ports") or () if isinstance(port, dict)]
        ports = []
        for neighbour in topology.neighbours[router]:
            given = [port for port in cabled if str(port.get("neighbour")) == names[neighbour]]
            planned = [port for port in lab_ports[router] if port.neighbour == neighbour]
            ports += [port | {"neighbour": names[neighbour]} for port in _ports(planned, given)]
        new = {"router": None, "ports": None, "access": [access], "state_folder": "state"} | encoding | old
        new |= {"router": names[router], "ports": ports} | channel("controller", f"agent-{handles[router]}", old)
        numbers = {names[n]: n for n in (router, *topology.neighbours[router])}
        yield from _changed(file, "agent", old, new | {"numbers": numbers})

    reload = "ExecReload=kill -HUP $MAINPID\n"
    units = {
        "reweave-controller.service": ("controller", "controller", "controller.yaml", reload),
        "reweave-agent@.service": ("agent of %i", "agent", "agent-%i.yaml", ""),
    }
    for name, (title, command, file, reloading) in units.items():
        if not (folder / name).exists():
            yield name, _UNIT.format(title=title, command=command, home=HOME, file=file, reload=reloading)
    if "/" not in str(address):
        host = str(address).rpartition(":")[0].strip("[]") or "127.0.0.1"
        kind = "IP" if re.fullmatch(r"[0-9.]+|.*:.*", host) else "DNS"
        routers = " ".join(handles[router] for router in topology.active)
        alias = shlex.quote(f"subjectAltName={kind}:{host}")
        yield "certificates.sh", _CERTIFICATES.format(address=alias, routers=routers, unit=ROUTER_UNIT)


def _ports(planned: Sequence[Port], given: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """The entries for one link. A single one with no `circuit` stands for all of them, as a bond does, and stays."""
    by_name = {str(port.get("circuit", "")): port for port in given}
    if "" in by_name:
        return [by_name[""]]
    if given and len(planned) == 1:
        return [{key: value for key, value in given[0].items() if key != "circuit"}]
    taken = {port.get("interface") for name, port in by_name.items() if any(each.circuit == name for each in planned)}
    free = (port.interface for port in planned if port.interface not in taken)
    return [
        by_name.get(port.circuit) or {"interface": next(free), **({"circuit": port.circuit} if port.circuit else {})}
        for port in planned
    ]


def frr_files(topology: Topology, folder: Path, asn: int | None, *, wanted: bool) -> Iterator[tuple[str, str]]:
    """Likewise FRRouting's, if they are `wanted` or the folder has some. `asn` is by default that of those."""
    earlier = (read_text(file, limit=MAX_SETTINGS_BYTES).text for file in sorted(folder.glob("frr-*.conf")))
    found = next(filter(None, (re.search(r"^router bgp ([0-9]{1,10})$", text, re.MULTILINE) for text in earlier)), None)
    asn = asn or (int(found[1]) if found else frr_configuration.DEFAULT_ASN)
    for router in topology.active if wanted or found else ():
        name = f"frr-{topology.handles[router]}.conf"
        lines = [f"! vtysh -f {name}", "! Each export writes this anew, so keep your own lines elsewhere."]
        lines += [*frr_configuration.ZEBRA, *frr_configuration.bgpd(router, topology.active, asn)]
        yield name, "\n".join([*lines, ""])


def _prefixes(topology: Topology, given: object) -> dict[str, Any]:
    """A new router gets the lab's prefixes only while the others have theirs."""
    usual = {router: [*map(str, host_prefixes(router))] for router in topology.active}
    kept = {}
    for name, own in given.items() if isinstance(given, dict) else ():
        with suppress(InputError):  # The router has left the plan.
            kept[topology.index(str(name))] = own
    unedited = all(own == usual.get(router, own) for router, own in kept.items())
    return {topology.routers[router]: kept.get(router, own if unedited else []) for router, own in usual.items()}


def _spelled(address: HostPort) -> str:
    return f"[{address.host}]:{address.port}" if ":" in address.host else f"{address.host}:{address.port}"


def _plain(value: Recovery | int) -> str | int:
    return value.value if isinstance(value, Recovery) else value


def read_keys(path: Path) -> dict[str, Any]:
    """What a daemon's file holds, unchecked; nothing if there is no such file."""
    if not path.exists():
        return {}
    content = load_yaml(read_text(path, limit=MAX_SETTINGS_BYTES, cure="save it as UTF-8")).value
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected `key: value` lines; mend the file, or remove it")
    return {str(key).lower().replace("-", "_"): value for key, value in content.items()}


def _changed(name: str, command: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if new != old:
        text = yaml.safe_dump(dict(new), default_flow_style=None, sort_keys=False, allow_unicode=True, width=120)
        yield name, f"# reweave {command} {name}\n{text}"
