"""Check a public function's keywords against their annotations, which the command line reads too."""

import functools
import inspect
import math
import numbers
import os
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, ParamSpec, TypeVar

from jaxcs.errors import InputError, unknown
from jaxcs.options import About

P = ParamSpec("P")
T = TypeVar("T")
_TRUTH = dict.fromkeys(("true", "yes", "on", "y", "t", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "n", "f", "0"), False
)


class Keyword(NamedTuple):
    hint: Any
    about: About
    default: Any

    @property
    def kinds(self) -> tuple[Any, ...]:
        return typing.get_args(self.hint) or (self.hint,)

    @property
    def choices(self) -> list[str]:
        literals = (kind for kind in (self.hint, *self.kinds) if typing.get_origin(kind) is typing.Literal)
        return [choice for kind in literals for choice in typing.get_args(kind)]


class Unloaded(NamedTuple):
    """Stands for what a saved result only names, such as the user's own code."""

    refusal: str


class Default:
    """A value that a saved result took by default. As a keyword it stands for the default again, which may adapt."""

    @staticmethod
    def of(value: float | str) -> "Default":
        kind: Any = {float: _DefaultFloat, int: _DefaultInt, str: _DefaultText}[type(value)]
        return kind(value)  # type: ignore[no-any-return]


class _DefaultFloat(float, Default): ...


class _DefaultInt(int, Default): ...


class _DefaultText(str, Default): ...


@functools.cache
def keywords_of(function: Callable[..., Any]) -> dict[str, Keyword]:
    """The settings that a function takes besides its network."""
    return {
        name: Keyword(*typing.get_args(one.annotation), one.default)  # type: ignore[call-arg]
        for name, one in inspect.signature(function).parameters.items()
        if typing.get_origin(one.annotation) is typing.Annotated
    }


def in_python(function: Callable[P, T]) -> Callable[P, T]:
    """Its errors name keywords, not flags."""

    @functools.wraps(function)
    def call(*arguments: P.args, **given: P.kwargs) -> T:
        try:
            return function(*arguments, **given)
        except InputError as error:
            error.in_keywords()
            raise

    return call


def checked(function: Callable[P, T]) -> Callable[P, T]:
    """It gets valid values of the annotated types, where None stands for the default. Its docstring lists them."""
    table, names = keywords_of(function), inspect.signature(function).parameters

    @in_python
    @functools.wraps(function)
    def call(*arguments: P.args, **given: P.kwargs) -> T:
        for name in given.keys() - names.keys():
            raise unknown("setting", name, table)
        for value in given.values():
            if isinstance(value, Unloaded):
                raise InputError(value.refusal)
        values: Any = {
            name: _checked(name, table[name], value) if name in table else value for name, value in given.items()
        }
        return function(*arguments, **values)

    lines = "".join(f"    {name}: {one.about.text}\n" for name, one in table.items())
    call.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n\nArgs:\n{lines}"
    return call


def _checked(name: str, keyword: Keyword, value: Any) -> Any:
    flag, kinds = "--" + name.replace("_", "-"), keyword.kinds
    if value is None or isinstance(value, Default):
        return keyword.default
    if keyword.about.free:
        return assignments(value, flag) if name in ("set", "node_set") else value
    value = value.item() if getattr(value, "shape", None) == () else value
    if keyword.choices:
        if not isinstance(value, str) or value not in keyword.choices:
            raise unknown(name, value, keyword.choices)
    elif bool in kinds:
        if (value := _TRUTH.get(str(given := value).lower().removesuffix(".0"))) is None:
            raise InputError(f"{flag} should be true or false; it is {given!r}.")
    elif str not in kinds:
        return _number(flag, keyword, value)
    elif keyword.about.metavar == "LOW:HIGH" and not isinstance(value, str):
        if not isinstance(value, Iterable) or len(value := tuple(value)) != 2:
            raise InputError(f"{flag} should be a range LOW:HIGH; it is {value!r}.")
    elif not isinstance(value, str | os.PathLike) and not (int in kinds and isinstance(value, int)):
        raise InputError(f"{flag} should be a text; it is {value!r}.")
    return value


def _number(flag: str, keyword: Keyword, given: Any) -> float:
    value, about, whole = given, keyword.about, int in keyword.kinds
    if isinstance(given, str):
        from jaxcs.expressions import Expression

        try:
            value = int(given) if given.strip().isdecimal() else Expression(given.replace("_", "")).number()
        except InputError:
            raise InputError(f"{flag} must be a number, not {given[:40]!r}.") from None
    most = math.inf if not whole else 2**63 - 1 if flag == "--seed" else 10**15
    is_real = isinstance(value, numbers.Real)
    if not is_real or not abs(value) < math.inf or (whole and value % 1):
        rule = "a whole number" if whole else "a finite number"
    elif about.positive and value <= 0:
        rule = "greater than 0"
    elif value < (about.least or 0) or value > most:
        rule = f"at least {about.least or 0}" if value <= most else f"at most {most:,}"
    else:
        return int(value) if whole else float(value)
    raise InputError(f"{flag} should be {rule}; it is {given!r}.")


def assignments(given: Mapping[str, Any] | Iterable[str] | str, flag: str = "--set") -> dict[str, Any]:
    """Values by name, from a mapping or from texts NAME=VALUE."""
    if isinstance(given, Mapping):
        return {str(name): value for name, value in given.items()}
    texts = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    for text in texts:
        if not isinstance(text, str) or "=" not in text:
            raise InputError(f"{flag} takes NAME=VALUE, as in {flag} omega=0.5, not {text!r}.")
    return {name.strip(): value for name, _, value in (text.partition("=") for text in texts)}
