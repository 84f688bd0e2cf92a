"""The Markdown tables in which benchmarks print their figures."""

import sys
from collections.abc import Callable, Collection, Mapping


def row(*cells: object) -> None:
    """Print one row of a table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    """Start a table."""
    print()
    row(*cells)
    print("|---" * len(cells) + "|", flush=True)


def judged(met: bool, *cells: object) -> bool:
    """Print a row whose last cell is a target."""
    row(*cells[:-1], f"{cells[-1]}: {'met' if met else 'MISSED'}")
    return met


def run_parts(parts: Mapping[str, Callable[[], bool]], wanted: Collection[str]) -> None:
    """Print the `wanted` tables, in the order of `parts`. Exit with 1 if one misses a target."""
    if unknown := set(wanted) - parts.keys():
        sys.exit(f"there is no part {unknown.pop()!r}; choose from {', '.join(parts)}")
    met = [part() for name, part in parts.items() if name in wanted]
    sys.exit(not all(met))
