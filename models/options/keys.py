"""A group's options as the keys of a YAML file, which pydantic checks."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator, ValidationInfo, create_model

from reweave.models.options.group import Choice, Option
from reweave.models.parsing.settings import Model


def _existing(path: Path, info: ValidationInfo) -> Path:
    if not (found := Path(str(info.context), path)).exists():
        raise ValueError(f"there is no file {found}")
    return found


File = Annotated[Path, AfterValidator(_existing)]
"""A file or a folder, named from the folder that is the context of the validation."""


def _name_or_file(option: Option, /, text: str, info: ValidationInfo) -> Any:
    return option.read(str(Path(str(info.context), text)) if text.endswith(option.suffix) else text)


def checked_type(option: Option) -> Any:
    """The type of an option's key, with its check."""
    if isinstance(option.check, Choice) or option.written is object:
        return Annotated[Any, PlainValidator(option.check)]
    if option.suffix:
        return Annotated[str, AfterValidator(partial(_name_or_file, option))]
    kind = {Path: File, list[Path]: tuple[File, ...]}.get(option.written, option.written)
    return Annotated[kind, AfterValidator(option.read)]


def with_keys(keys: Mapping[str, tuple[Any, Any]]) -> Callable[[type[Model]], type[Model]]:
    """Give a model further keys, each with its type and its default."""
    more: dict[str, Any] = dict(keys)
    return lambda model: create_model(
        model.__name__, __base__=model, __module__=model.__module__, __doc__=model.__doc__, **more
    )
