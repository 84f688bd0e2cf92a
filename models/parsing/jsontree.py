"""JSON as plain data, within limits, and ways into such data that any shape survives."""

import json
import re
from itertools import accumulate
from typing import Any

from reweave.models.parsing.text import Document, quote

_STRING = re.compile(r'"[^"\\]*+(?>\\.[^"\\]*+)*+"?')
_STEPS = {"[": 1, "{": 1, "]": -1, "}": -1}


def load_json(document: Document) -> Any:
    """Parse JSON. A key that is repeated with another value is refused."""
    structure = _STRING.sub("", document.text)
    document.check_bounds(None, 0, sum(map(structure.count, ",[{")))
    steps = [_STEPS[bracket] for bracket in re.findall(r"[\[\]{}]", structure)]
    document.check_bounds(None, max(accumulate(steps), default=0), 0)

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) is not value and found[key] != value:
                raise document.error(None, f"one object has the key {quote(key)} twice, with different values")
        return found

    try:
        # Python refuses to convert very long integers; as floats they are judged with the other numbers.
        return json.loads(
            document.text,
            object_pairs_hook=without_repeats,
            parse_int=lambda digits: int(digits) if len(digits) < 100 else float(digits),
        )
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at')}{'; the file may be truncated' if sum(steps) > 0 else ''}"
        raise document.error(f"line {error.lineno}, column {error.colno}", f"not valid JSON: {cause}") from None


def at(value: Any, *keys: str) -> Any:
    """What a path of keys leads to, or None."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def as_dict(value: Any) -> dict[str, Any]:
    """A value's keys: none, if it is no object."""
    return value if isinstance(value, dict) else {}


def as_list(value: Any) -> list[Any]:
    """A value's items: itself, if it is no list, and none if it is absent."""
    return value if isinstance(value, list) else [] if value in (None, "") else [value]


def flattened(value: Any) -> dict[str, Any]:
    """An object's values, with those of objects inside it under keys such as "ospf.cost"."""
    found = {}
    for key, item in as_dict(value).items():
        found.update(
            {f"{key}.{inner}": each for inner, each in flattened(item).items()} if as_dict(item) else {key: item}
        )
    return found


def folded(value: Any) -> dict[str, Any]:
    """An object with its keys in lower case and without marks, which makes "ext-reach" and "extReach" one."""
    return {re.sub(r"[\W_]", "", key).lower(): item for key, item in as_dict(value).items()}
