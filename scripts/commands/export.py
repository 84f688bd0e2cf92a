"""`reweave export`: a plan in forms that other tools can use."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reweave.controller.options import TableOptions
from reweave.dataplane import addressing
from reweave.dataplane.atomic import replacing, write_file
from reweave.dataplane.recovery import Recovery
from reweave.models.errors import InputError
from reweave.scripts.output import say, say_unused

if TYPE_CHECKING:
    from reweave.models.output.export import Export
    from reweave.models.values.topology import Topology


class Format(StrEnum):
    """What to write."""

    JSON = "json"
    CSV = "csv"
    IP = "ip"
    DAEMONS = "daemons"


_EXTENSIONS = {".json": Format.JSON, ".csv": Format.CSV, ".ip": Format.IP}
_DEFAULTS = TableOptions()


def command(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A file that `reweave plan` wrote.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="Default: standard output. For daemons, and the ip scripts of all routers, a folder.",
        ),
    ] = None,
    chosen: Annotated[
        Format | None,
        typer.Option(
            "--format",
            case_sensitive=False,
            help="json or csv: tunnels, detours and bypasses. ip: a router's tables, for `ip -6 -batch`. "
            "daemons: the files of a controller and its agents. Default: the output's extension, else json.",
        ),
    ] = None,
    router: Annotated[str | None, typer.Option(metavar="NAME", help="Only what starts at this router.")] = None,
    tables: TableOptions = _DEFAULTS,
    compressed: Annotated[
        bool | None,
        typer.Option("--compressed/--uncompressed", help="NEXT-CSID, or one SID a hop. Default: as it was planned."),
    ] = None,
    sids: Annotated[bool, typer.Option("--sids", help="Add each path's SID list to JSON or CSV.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="The same as --format json.")] = False,
    controller: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="For daemons: where the controller listens. Default: a Unix socket."),
    ] = None,
    bgp: Annotated[bool, typer.Option("--bgp", help="For daemons: FRRouting's files too, with iBGP.")] = False,
    asn: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=(1 << 32) - 2, help="Their AS. Default: as in the folder, else 65000."),
    ] = None,
) -> None:
    """Write a plan's tunnels, detours and bypasses as JSON or CSV, `ip -6 -batch` scripts, or the daemons' files."""
    from reweave.models.output.export import Export, csv_pieces, json_pieces
    from reweave.models.output.planfile import is_plan, load_plan

    if as_json and chosen not in (None, Format.JSON):
        raise InputError(f"--json and --format {chosen} contradict each other; give one")
    by_extension = _EXTENSIONS.get(output.suffix.lower()) if output else None
    kind = Format.JSON if as_json else chosen or by_extension or Format.JSON
    if not is_plan(plan):
        cause = "not a plan file" if plan.exists() else "no such file"
        raise InputError(f"{plan}: {cause}; make one with `reweave plan NETWORK -o FILE`")
    if output and output.exists() and output.samefile(plan):
        raise InputError(f"{output}: this is the plan itself; choose another output")
    loaded = load_plan(plan)
    topology = loaded.topology
    for option, given in (("--controller", controller is not None), ("--bgp", bgp), ("--asn", asn)):
        if given and kind is not Format.DAEMONS:
            raise InputError(f"{option} goes only with --format daemons")
    if kind in (Format.JSON, Format.CSV):
        say_unused({"--buckets": "buckets" in tables.given}, f"with --format {kind}")
        if not sids:
            say_unused({"--compressed": compressed, "--uncompressed": compressed is False}, "without --sids")
    else:
        say_unused({"--sids": sids}, f"with --format {kind}")
        if kind is Format.IP and len(topology.circuits) > len(topology.links):
            say("The script takes each link as one interface, so bond its circuits. An agent can watch each of them.")
    compressed = loaded.goals.compressed if compressed is None else compressed
    loaded.goals.check_encoding(compressed=compressed)
    if kind is Format.DAEMONS:
        from reweave.controller.deployment import frr_files

        if output is None or output.is_file() or router is not None:
            raise InputError("the daemons' files are for all routers, and go in a folder; name it with -o")
        routing = frr_files(topology, output, asn, wanted=bgp or bool(asn))
        _write_daemons(plan, topology, output, controller, tables, routing, compressed=compressed)
        return
    sources = topology.active if router is None else [topology.index(router)]
    spell = partial(_sid_texts, compressed=compressed) if sids else None
    export = Export(loaded, loaded.predict(loaded.history), Recovery(tables.recovery), sources, spell)
    script = partial(_ip_script, export, buckets=tables.buckets, compressed=compressed)

    if kind is not Format.IP:
        _write(output, (json_pieces if kind is Format.JSON else csv_pieces)(export))
    elif router is not None:
        _write(output, [script(sources[0])])
    elif output is None or output.is_file() or (by_extension and not output.is_dir()):
        raise InputError("an ip script is for one router; name it with --router, or give a folder for all with -o")
    else:
        output.mkdir(exist_ok=True)
        for source in sources:
            _write(output / f"{topology.handles[source]}.ip", [script(source)])
    if output:
        say(f"Wrote {output}")


def _write_daemons(
    plan: Path,
    topology: "Topology",
    folder: Path,
    controller: str | None,
    tables: TableOptions,
    routing: Iterable[tuple[str, str]],
    *,
    compressed: bool,
) -> None:
    """A file that changes is first copied to NAME.bak, since its comments do not carry over."""
    from reweave.controller.configuration import host_port
    from reweave.controller.deployment import PLAN_FILE, daemon_files, read_keys
    from reweave.controller.tables import check_circuits
    from reweave.emulation.network import naming
    from reweave.models.inputs.numbering import renumbering
    from reweave.models.output.planfile import is_plan, load_plan

    try:
        address = None if controller is None else host_port(controller)
    except ValueError as error:
        raise InputError(f"--controller: {error}") from None
    if is_plan(folder / PLAN_FILE) and (cause := renumbering(load_plan(folder / PLAN_FILE).topology, topology)):
        raise InputError(f"{plan} cannot follow {folder / PLAN_FILE}: {cause}")
    check_circuits(topology)
    ports = {router: naming.lab_router(topology, router).ports for router in topology.active}
    policy: dict[str, Any] = vars(tables) | ({} if compressed else {"compressed": False})
    old = read_keys(folder / "controller.yaml")
    for key, value in (tables.given | {"compressed": compressed}).items():
        if old.get(key, value) != value:
            say(f"{folder / 'controller.yaml'} keeps its own `{key}`, {old[key]}; edit the folder's files to change it")
    texts = daemon_files(topology, folder, ports, naming.ACCESS_INTERFACE, address, policy)
    files = {PLAN_FILE: plan.read_bytes(), **{name: text.encode() for name, text in (*texts, *routing)}}
    folder.mkdir(parents=True, exist_ok=True)
    changed = []
    for name, content in files.items():
        if (path := folder / name).exists() and path.read_bytes() != content:
            write_file(folder / f"{name}.bak", path.read_bytes())
            changed.append(name)
        write_file(path, content)
    say(f"Wrote {folder}" + (f"; changed, with the old files as .bak: {', '.join(changed)}" if changed else ""))


def _sid_texts(path: tuple[int, ...], *, compressed: bool) -> list[str]:
    return [str(sid) for sid in addressing.sid_list(path, compressed=compressed)]


def _ip_script(export: "Export", router: int, *, buckets: int, compressed: bool) -> str:
    """The script for a router that is cabled as in the lab. Names appear only as handles, which are plain ASCII."""
    from reweave.controller.tables import router_tables
    from reweave.dataplane.kernel.ip_script import batch_script
    from reweave.emulation.network import naming

    plan, topology = export.plan, export.plan.topology
    routes = partial(plan.routes, ratios=export.ratios)
    tables = router_tables(plan, router, routes, recovery=export.recovery, buckets=buckets, compressed=compressed)
    described = naming.lab_router(topology, router, compressed=compressed)
    firsts = {port.neighbour: replace(port, circuit="") for port in reversed(described.ports)}
    described = replace(described, ports=tuple(firsts[neighbour] for neighbour in described.neighbours))
    mtu = described.path_mtu + naming.headroom_bytes(topology, compressed=compressed)
    lines = [f"# Router {topology.handles[router]}. It expects these interfaces, and that they are up:"]
    lines += [f"#   {name}: to its hosts, in {addressing.host_prefixes(router)[0]}" for name in described.access]
    lines += [
        f"#   {port.interface}: to {topology.handles[port.neighbour]}, "
        f"with address {addressing.mac(router, port.neighbour)} and mtu {mtu}"
        for port in described.ports
    ]
    return "\n".join([*lines, batch_script(described, tables)])


def _write(path: Path | None, pieces: Iterable[str]) -> None:
    if path is None:
        sys.stdout.buffer.writelines(piece.encode() for piece in pieces)
        return
    with replacing(path) as file:
        file.writelines(piece.encode() for piece in pieces)
