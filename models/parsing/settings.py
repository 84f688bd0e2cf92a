"""Configuration and scenario files: YAML, checked against a pydantic model."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from reweave.models.parsing.text import MIB, quote, read_text, suggest
from reweave.models.parsing.yamltree import Location, Tree, load_yaml

MAX_SETTINGS_BYTES = MIB

Model = TypeVar("Model", bound=BaseModel)


class Settings(BaseModel):
    """The base of every model that is read from a file: no unknown keys, no NaN, no changes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def read_settings(path: str | Path, model: type[Model], *, context: Any = None) -> Model:
    """Read a YAML file into `model`, or raise an `InputError` that names the file, line, key and cause.

    What has only one reading is accepted: a key or a choice in another letter case, a key with `-` for `_`, a number
    where text is wanted or the reverse, a decimal comma. `context` is passed to the model's validators.
    """
    document = read_text(path, limit=MAX_SETTINGS_BYTES, cure="save it as UTF-8")
    for assumption in document.assumptions:
        logging.getLogger(__name__).warning("%s", assumption)
    tree = load_yaml(document)
    while True:
        try:
            return model.model_validate(tree.value, context=context)
        except ValidationError as error:
            faults = error.errors()
        if not sum(_mend(tree, model, fault) for fault in faults):
            break
    # A misspelt key also shows as a missing one; the spelling is the cause.
    fault = min(faults, key=lambda fault: fault["type"] != "extra_forbidden")
    location = _in_file(tree.value, fault["loc"])
    raise document.error(tree.line(location), _describe(model, fault, location))


def _mend(tree: Tree, model: type[BaseModel], fault: ErrorDetails) -> bool:
    """Rewrite the value at fault if it has one clear meaning. No rewrite can apply twice, so that retrying ends."""
    location = _in_file(tree.value, fault["loc"])
    if not location:
        return False
    parent, key = tree.value, location[-1]
    for step in location[:-1]:
        parent = parent[step]
    value, kind = parent[key], fault["type"]
    if kind == "extra_forbidden" and key == fault["loc"][-1]:
        known = _keys_at(model, location[:-1])
        meant = [name for name in known if _plain(name) == _plain(str(key))]
        if key in known or len(meant) != 1 or meant[0] in parent:
            return False
        parent[meant[0]] = parent.pop(key)
        _rename(tree, location, (*location[:-1], meant[0]))
    elif kind == "string_type" and isinstance(value, int | float) and location in tree.spellings:
        parent[key] = tree.spellings[location]
    elif kind == "int_type" and isinstance(value, str) and re.fullmatch(r"[0-9]{1,18}", value):
        parent[key] = int(value)
    elif kind == "float_parsing" and re.fullmatch(r"-?(0,\d+|\d+,(\d{1,2}|\d{4,}))", str(value)):
        parent[key] = value.replace(",", ".")
    elif kind in ("literal_error", "enum") and isinstance(value, str) and value != value.lower():
        if repr(value.lower()) not in fault.get("ctx", {}).get("expected", ""):
            return False
        parent[key] = value.lower()
    else:
        return False
    return True


def _rename(tree: Tree, old: Location, new: Location) -> None:
    """Carry the lines and spellings of a key, and of what it holds, over to its new name."""
    tree.lines[new] = tree.line(old)
    if old in tree.spellings:
        tree.spellings[new] = tree.spellings[old]
    value = tree.value
    for step in new:
        value = value[step]
    steps = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for step in steps:
        _rename(tree, (*old, step), (*new, step))


def _describe(model: type[BaseModel], fault: ErrorDetails, location: Location) -> str:
    kind, value = fault["type"], fault["input"]
    if kind == "extra_forbidden":
        key, location = str(fault["loc"][-1]), location[:-1]
        known = _keys_at(model, location)
        others = [name for name in known if name != key]
        cause = f"unknown key {quote(key)}" + (suggest(key, others) or f"; the keys are: {', '.join(others)}")
    elif kind == "missing":
        last = fault["loc"][-1]
        cause = f"the key {last!r} is missing" if isinstance(last, str) else f"item {last + 1} is missing"
    elif kind in ("value_error", "assertion_error"):
        cause = str(fault.get("ctx", {}).get("error", fault["msg"]))
    else:
        mapping = kind in ("model_type", "dict_type", "model_attributes_type")
        cause = "expected `key: value` lines" if mapping else re.sub("^Input ", "", fault["msg"])
        cause = cause[0].lower() + cause[1:]
        if not isinstance(value, dict | list):
            cause += ", but it is empty" if value is None else f", not {quote(value)}"
    path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in location).removeprefix(".")
    return f"{path}: {cause}" if path else cause


def _in_file(value: Any, steps: Location) -> Location:
    """The steps of pydantic's location that exist in the file; the others name a union's member or a missing key."""
    found: list[str | int] = []
    for step in steps:
        listed = isinstance(value, list) and isinstance(step, int) and step < len(value)
        if listed or (isinstance(value, dict) and step in value):
            found.append(step)
            value = value[step]
    return tuple(found)


def _keys_at(model: type[BaseModel], location: Location) -> list[str]:
    models = [model]
    for step in location:
        fields = [info for one in models for name, info in one.model_fields.items() if step == (info.alias or name)]
        models = [inner for info in fields for inner in _models_in(info.annotation)] or models
    return list(dict.fromkeys(info.alias or name for one in models for name, info in one.model_fields.items()))


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    for argument in get_args(annotation):
        yield from _models_in(argument)
    if not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def _plain(key: str) -> str:
    return re.sub(r"[-_\s]", "", key.casefold())
