"""Speeds in the free text of links: taken where a link has no capacity, and else held against it."""

import re
from collections.abc import Sequence

from reweave.models.formats.records import Link, is_blank
from reweave.models.parsing.rates import SAME_SPEED, format_rate, rate_in_prose, speeds_in_prose
from reweave.models.parsing.text import Document, quote_some


def label_speeds(document: Document, links: Sequence[Link]) -> dict[int, float]:
    """The bit/s that labels give to links without a capacity, by their place in the list. Of several, the lowest."""
    labels = {number: link.remark for number, link in enumerate(links) if link.remark and is_blank(link.capacity)}
    labels = {number: label for number, label in labels.items() if speeds_in_prose(label)}
    if labels:
        document.assume(f"capacities are read from the labels of links ({len(labels)} of {len(links)})")
    # Beside unlabelled links, "E1" and "E3" may as well be the first and the third edge.
    serial = len(labels) < len(links) and len(set(labels.values())) == len(labels)
    vague = [text for text in labels.values() if not rate_in_prose(text) or (serial and re.fullmatch(r"[ET]\d", text))]
    if vague:
        document.warn(
            f"labels that name no one speed for certain give their lowest, or their bound: {quote_some(vague)} "
            f"({len(vague)} of {len(links)} links)"
        )
    return {number: speeds_in_prose(label)[0] for number, label in labels.items()}


def check_labels(document: Document, links: Sequence[Link], capacities_bps: Sequence[float]) -> None:
    """Warn of labels that name another speed than their link's capacity."""
    at_odds = [
        (link.remark, bps)
        for link, bps in zip(links, capacities_bps, strict=True)
        if (speeds := speeds_in_prose(link.remark)) and not speeds[0] / SAME_SPEED <= bps <= speeds[-1] * SAME_SPEED
    ]
    if at_odds:
        document.warn(
            f"labels contradict the stated capacity, which is kept, and is {format_rate(at_odds[0][1])} for the first: "
            f"{quote_some(label for label, _ in at_odds)} "
            f"({len(at_odds)} of {len(links)} links; --columns capacity= takes the labels instead)"
        )
