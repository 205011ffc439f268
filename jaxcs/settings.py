"""Check a command's settings against the table in options.py."""

import inspect
import typing
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from jaxcs.errors import InputError, unknown


class Setting(NamedTuple):
    hint: Any
    field: Any  # pydantic's FieldInfo: the default, the description and the bounds.

    @property
    def kinds(self) -> tuple[Any, ...]:
        return typing.get_args(self.hint) or (self.hint,)

    @property
    def choices(self) -> list[str]:
        literals = (kind for kind in (self.hint, *self.kinds) if typing.get_origin(kind) is typing.Literal)
        return [choice for kind in literals for choice in typing.get_args(kind)]


class Unloaded(NamedTuple):
    """The model file that a saved result names."""

    source: str


@cache
def settings_of(function: Callable[..., Any]) -> dict[str, Setting]:
    """The settings that a command takes besides its network."""
    hints = inspect.get_annotations(function)
    found = {name: hint for name, hint in hints.items() if typing.get_origin(hint) is typing.Annotated}
    found |= typing.get_type_hints(typing.get_args(hints["settings"])[0], include_extras=True)
    return {name: Setting(*typing.get_args(hint)) for name, hint in found.items()}


def checked(table: Mapping[str, Setting], given: Mapping[str, Any]) -> dict[str, Any]:
    """Every setting of the table, with defaults for those that are missing or None."""
    values = {name: setting.field.default for name, setting in table.items()}
    for name, value in given.items():
        if name not in table:
            raise unknown("setting", name, table)
        if isinstance(value, Unloaded):
            raise InputError(
                f"The saved result used a model file, which is run only on request: add --model {value.source}."
            )
        if value is not None:
            values[name] = value if table[name].hint is Any else _validated(name, table[name], value)
    if values.get("set") is not None:
        values["set"] = assignments(values["set"])
    return values


def _validated(name: str, setting: Setting, value: Any) -> Any:
    kinds = setting.kinds
    if isinstance(value, str) and (float in kinds or int in kinds) and str not in kinds:
        from jaxcs.batch.expressions import Expression

        try:
            value = int(value) if value.strip().isdecimal() else Expression(value.replace("_", "")).number()
        except InputError:
            raise InputError(f"--{name.replace('_', '-')} must be a number, not {value[:40]!r}.") from None
    try:
        annotated: Any = typing.Annotated[setting.hint, *setting.field.metadata, None]
        return TypeAdapter(annotated).validate_python(value.item() if hasattr(value, "item") else value)
    except ValidationError as error:
        if setting.choices:
            raise unknown(name, value, setting.choices) from None
        reason = error.errors()[0]["msg"].removeprefix("Input ").replace("greater than or equal to", "at least")
        raise InputError(f"--{name.replace('_', '-')} {reason}; it is {value!r}.") from None


def assignments(given: Mapping[str, Any] | Iterable[str] | str) -> dict[str, Any]:
    """Parameters by name, from a mapping or from texts NAME=VALUE."""
    if isinstance(given, Mapping):
        return {str(name): value for name, value in given.items()}
    texts = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    for text in texts:
        if not isinstance(text, str) or "=" not in text:
            raise InputError(f"--set takes NAME=VALUE, as in --set sigma=-0.55, not {text!r}.")
    return {name.strip(): value for name, _, value in (text.partition("=") for text in texts)}
