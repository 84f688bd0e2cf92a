"""How an option is declared: as a field whose annotation holds its help and its check.

>>> @dataclass(frozen=True, kw_only=True)
... class Echoes(Options):
...     count: Annotated[int, Option("How many to send.", "N", Range(1, 9))] = 3
>>> Echoes(count=10)
Traceback (most recent call last):
reweave.models.errors.InputError: --count must be from 1 to 9, not 10

`reweave --help` loads every group, so this module and those of the groups import nothing heavy.
"""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, wraps
from types import UnionType
from typing import Annotated, Any, Concatenate, ParamSpec, Self, TypeVar, Union, get_args, get_origin, get_type_hints

from reweave.models.errors import InputError
from reweave.models.parsing.text import quote, suggest

_Keywords = ParamSpec("_Keywords")
_Group = TypeVar("_Group")
_Owner = TypeVar("_Owner")
_Subject = TypeVar("_Subject")


@dataclass(frozen=True)
class Range:
    """The check of a number that may be either limit."""

    least: float
    most: float = math.inf

    def __str__(self) -> str:
        return f"from {self.least} to {self.most}" if self.most < math.inf else f"at least {self.least}"

    def __call__(self, value: float) -> float:
        if not self.least <= value <= self.most:
            raise InputError(f"must be {self}, not {value}")
        return value


@dataclass(frozen=True)
class Choice:
    """The check of a word, in any letter case."""

    known: Sequence[str]

    def __call__(self, value: object) -> str:
        words = {str(word): word for word in self.known}
        if str(value).lower() not in words:
            raise InputError(f"{quote(value)} is not one of {', '.join(words)}{suggest(str(value), words)}")
        return words[str(value).lower()]


def positive(value: float) -> float:
    """The check of a finite number above 0."""
    if not 0 < value < math.inf:
        raise InputError(f"must be a number above 0, not {value:g}")
    return value


@dataclass(frozen=True)
class Option:
    """What a field needs, besides its type and its default, to be a flag, a key of a file, and a keyword."""

    help: str
    metavar: str = ""
    check: Callable[[Any], Any] = lambda value: value
    """Gives the value to keep, or raises `ValueError` with the cause. It must accept what it gives."""
    key: str = ""
    """Its name in flags and scenarios, if not the field's. For a switch that is on by default, that of its opposite."""
    written: Any = None
    """Its type in flags and files, if not the first that the field's annotation names."""
    suffix: str = ""
    """A text that ends so names a file. In another file, it is named from that one's folder."""
    name: str = ""
    default: Any = None
    """This and `name` are filled in from the field."""

    @property
    def keys(self) -> tuple[str, ...]:
        """Its key and, for a switch that is on by default, the key that turns it off."""
        return (self.name, self.key or f"no_{self.name}") if self.default is True else (self.key or self.name,)

    @property
    def flags(self) -> tuple[str, ...]:
        """Its `keys` on the command line."""
        return tuple(f"--{key.replace('_', '-')}" if key[1:] else f"-{key}" for key in self.keys)

    def read(self, value: Any) -> Any:
        """The value to keep; of a list, each item is checked. Raises `InputError` with only the cause."""
        if isinstance(value, list | tuple):
            return tuple(map(self.read, value))
        try:
            return None if value is None else self.check(value)
        except ValueError as error:
            raise InputError(str(error).removeprefix(f"{self.flags[0]} ")) from None

    def checked(self, value: Any, called: str) -> Any:
        """As `read`, but the error says what the user has `called` the option."""
        try:
            return self.read(value)
        except InputError as error:
            continues = str(error).startswith(("must ", "'"))
            raise InputError(f"{called} {error}" if continues else f"{called}: {error}") from None


@cache
def options_of(group: type) -> Mapping[str, Option]:
    """A dataclass's options, by the names of their fields."""
    hints, found = get_type_hints(group, include_extras=True), {}
    for field in fields(group):
        kind, option = get_args(hints[field.name])[:2] if get_origin(hints[field.name]) is Annotated else (None, None)
        if isinstance(option, Option):
            written = option.written or (get_args(kind)[0] if get_origin(kind) in (Union, UnionType) else kind)
            found[field.name] = replace(option, written=written, name=field.name, default=field.default)
    return found


@dataclass(frozen=True)
class Options:
    """The base of a group. A bad value raises `InputError`. `--help` lists a group under its `HEADING`, if any."""

    def __post_init__(self) -> None:
        for option, value in self._values():
            called = option.flags[0] if option.keys[0] == option.name else option.name
            object.__setattr__(self, option.name, option.checked(value, called))

    @classmethod
    def of(cls, larger: "Options") -> Self:
        """This group's part of one that extends it."""
        return cls(**{field.name: getattr(larger, field.name) for field in fields(cls)})

    @property
    def keywords(self) -> dict[str, Any]:
        """The values that are not None."""
        return {option.name: value for option, value in self._values() if value is not None}

    @property
    def given(self) -> dict[str, Any]:
        """The values that are not the defaults."""
        return {option.name: value for option, value in self._values() if value != option.default}

    @property
    def given_flags(self) -> list[str]:
        """The flags that stand for `given`."""
        return [option.flags[-1] for option, value in self._values() if value != option.default]

    def _values(self) -> list[tuple[Option, Any]]:
        group: type = type(self)
        return [(option, getattr(self, name)) for name, option in options_of(group).items()]


def as_keywords(
    group: Callable[_Keywords, _Group],
) -> Callable[[Callable[[_Owner, _Subject, _Group], None]], Callable[Concatenate[_Owner, _Subject, _Keywords], None]]:
    """Have `__init__(self, subject, options)` take the group's fields as keywords, and show them in its signature."""

    def decorate(method: Callable[..., None]) -> Any:
        owner, subject, _ = inspect.signature(method).parameters.values()

        @wraps(method)
        def taking_keywords(*placed: Any, **keywords: Any) -> None:
            named = {subject.name: keywords.pop(subject.name)} if subject.name in keywords else {}
            method(*placed, **named, options=group(**keywords))  # type: ignore[call-arg]

        keywords = (each.replace(kind=each.KEYWORD_ONLY) for each in inspect.signature(group).parameters.values())
        vars(taking_keywords)["__signature__"] = inspect.Signature([owner, subject, *keywords])
        return taking_keywords

    return decorate
