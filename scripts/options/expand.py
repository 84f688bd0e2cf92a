"""From a command's groups of options to its flags, and back."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from reweave.models.options.group import Choice, Option, Range, options_of

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else, on standard output.")]


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter in its place, and hand the command the dataclass."""
    groups: dict[str, type] = {}
    options: dict[str, Option] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command, eval_str=True).parameters.values():
        if isinstance(group := parameter.annotation, type) and dataclasses.is_dataclass(group):
            groups[parameter.name] = group
            options |= options_of(group)
            headed = (kind for kind in group.__mro__ if "HEADING" in vars(kind))
            panels = {name: vars(kind)["HEADING"] for kind in headed for name in options_of(kind)}
            for name, field in inspect.signature(group, eval_str=True).parameters.items():
                parameters.append(_flag(field, options[name], panels.get(name)) if name in options else field)
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def expanded(**values: Any) -> None:
        for name, option in options.items():
            values[name] = option.default if values[name] is None else option.checked(values[name], option.flags[0])
        built = {
            name: group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**values, **built)

    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    vars(expanded)["__signature__"] = inspect.Signature(keywords)
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded


def _flag(field: inspect.Parameter, option: Option, panel: str | None) -> inspect.Parameter:
    """Typer only converts the text. The option's own check follows, so that every front end refuses alike."""
    choices = option.check.known if isinstance(option.check, Choice) else ()
    limits = f" {str(option.check).capitalize()}." if isinstance(option.check, Range) else ""
    text, *rest = option.help.partition(" Default:")
    kind = str if choices or option.written is object else option.written
    flag = typer.Option(
        "/".join(option.flags),
        metavar=option.metavar or "|".join(choices) or None,
        help="".join([text, limits, *rest]),
        rich_help_panel=panel,
    )
    default = None if option.default in (None, ()) else str(option.default) if kind is str else option.default
    return field.replace(annotation=Annotated[kind | None, flag], default=default)
