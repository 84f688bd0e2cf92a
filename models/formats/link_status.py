"""Which of the listed links carry traffic, and how many alike each stands for."""

import re
from collections import defaultdict
from collections.abc import Sequence

from reweave.models.formats.records import NO, YES, Link
from reweave.models.parsing.rates import whole_number
from reweave.models.parsing.text import Document, quote, quote_some

_UP = re.compile(
    r"up|(up ?)?\(?1\)?|up/up|active|connected|enabled?|true|yes|ok|live|online|operational|production|installed"
    r"|in.?(service|use)|lit|current|existing|aktiv"
)
_PLANNED = re.compile(r"plann(ed|ing)|future|proposed|ordered|provisioning|staged|under construction")
_DOWN = re.compile(
    r"(admin\w*.?|lower.?layer.?|up/|down/)?down( ?\(2\))?|inactive|disabled?|false|no|0|off(line)?|failed|shut(down)?"
    r"|(dis|not.?)connect(ed)?|de(commission|provision)(ed|ing)|retired|removed|out.?of.?service|inaktiv"
)


def in_service(document: Document, links: Sequence[Link], directed: bool | None) -> list[Link]:
    """The links but for those that are down, only planned, or tunnels. One direction takes the other with it."""
    out: dict[int, str] = {}
    unknown, drawn = [], []
    for number, link in enumerate(links):
        for meaning in filter(link.attributes.__contains__, ("status", "map status", "disabled")):
            value = link.attributes[meaning].value
            for written in map(str, value if isinstance(value, list | tuple) else [value]):
                word = whole_number(written.strip().lower())
                status = written
                if meaning == "disabled":
                    word = status = "disabled" if word in YES else "up" if word in NO else written
                if _PLANNED.fullmatch(word) and meaning == "map status":
                    drawn.append(status)
                elif _PLANNED.fullmatch(word) or _DOWN.fullmatch(word) or word == "tunnel":
                    out[number] = status
                elif not _UP.fullmatch(word):
                    unknown.append(status)
    if unknown:
        document.warn(f"links whose status is not known are taken to be up: {quote_some(unknown)} ({len(unknown)})")
    if drawn:
        cure = "--columns status=LinkStatus leaves them out"
        document.warn(f"links that the map draws as {quote_some(drawn)} are kept ({len(drawn)}; {cure})")
    if not out:
        return list(links)
    named: dict[object, str] = {}
    for link in map(links.__getitem__, out):
        named.setdefault((frozenset(link[1:3]), link.circuit), f"{link.source} - {link.target} {link.circuit}".strip())
    document.assume(
        f"links with the status {quote_some(out.values())} are left out: {quote_some(named.values())} "
        "(--columns status= keeps them)"
    )
    gone = set(out)
    arcs: dict[tuple[str, str], list[int]] = defaultdict(list)
    for number, link in enumerate(links):
        arcs[link.source, link.target] += [] if link.returning or directed is False else [number]
    for (source, target), along in arcs.items():
        if len(along) == len(against := arcs.get((target, source), [])):
            pairs = zip(_in_order(links, along, against), _in_order(links, against, along), strict=True)
            gone.update(back for forth, back in pairs if forth in out)
        elif names := {links[forth].circuit for forth in along if forth in out} - {""}:
            gone.update(back for back in against if links[back].circuit in names)
    return [link for number, link in enumerate(links) if number - link.returning not in gone]


def _in_order(links: Sequence[Link], side: list[int], opposite: list[int]) -> list[int]:
    """One end's entries, so that each has the place of its way back among the other end's."""
    names = {links[number].name for number in opposite}
    return sorted(
        side, key=lambda n: (links[n].circuit, links[n].name * (links[n].name in names), str(links[n].capacity))
    )


def counts(document: Document, links: Sequence[Link], meaning: str = "count") -> list[int]:
    """How many members each entry stands for: by "count" each has its capacity, and as "members" they share it."""
    found: list[int] = []
    for link in links:
        if meaning not in link.attributes:
            found.append(found[-1] if link.returning else 1)
        elif re.fullmatch(r"[1-9][0-9]{0,3}", written := whole_number(link.named(meaning).strip())):
            found.append(int(written))
        else:
            cause = f"the count {quote(written)} is no number of parallel links; --columns count= leaves it unused"
            raise document.error(link.place, cause)
    if (several := sum(count > 1 for count in found)) and meaning == "count" and meaning not in dict(document.columns):
        document.warn(
            f"capacities are taken as each member's, and multiplied by the count ({several} of {len(links)} links; "
            "--columns count=NAME confirms it, and --columns count= takes them as totals)"
        )
    return found
