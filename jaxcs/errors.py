"""How jaxcs refuses bad input and tells the user what it assumed."""

import difflib
import logging
import re
from collections.abc import Iterable

log = logging.getLogger("jaxcs")
_COMMAND = re.compile(r"`jaxcs (\w+)[^`]*`")
_VALUE = r'"[^"]*"|\S+=\S*[^\s.,]|(?:[A-Z]{4}[.:\w]*\w|all|laplacian|matrix|edges|cluster|sum|auto|regular)\b'
_FLAG = re.compile(rf"(?<![\w'\"-])(?:--|-(?=o\b))(?P<name>[a-z][a-z-]*)(?: (?P<value>{_VALUE}))?")


class InputError(ValueError):
    """Input that jaxcs cannot use. The message names the cause and the fix.

    >>> issubclass(jaxcs.InputError, ValueError)
    True
    """

    with_flags: str | None = None  # The message as the command line words it, once Python's has replaced it.

    def in_keywords(self) -> None:
        """Reword the message for a caller in Python: `--some-name VALUE` is `some_name=VALUE` there."""
        self.with_flags = self.with_flags or str(self)
        self.args = (_FLAG.sub(_as_keyword, _COMMAND.sub(_as_call, self.with_flags)),)


class LimitError(InputError):
    """A request that is past one of the stated limits on size or work.

    >>> issubclass(jaxcs.LimitError, jaxcs.InputError)
    True
    """


def _as_call(match: re.Match[str]) -> str:
    return f"`jaxcs.{match[1]}`"


def _as_keyword(match: re.Match[str]) -> str:
    name, value = match["name"].replace("-", "_"), match["value"]
    name = {"o": "output", "layer": "layers"}.get(name, name)
    if value is None:
        return (
            "`directed=False`" if name == "undirected" else f"`{name[3:]}=False`" if name[:3] == "no_" else f"`{name}`"
        )
    key, equals, rest = value.partition("=")
    return f'`{name}={{"{key}": "{rest}"}}`' if equals else f'`{name}="{value.strip(chr(34))}"`'


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    names = [str(option) for option in known]
    folded = {option.casefold(): option for option in names[:20_000]}
    typed = str(name).casefold()
    close = [one for one in folded if sorted(one) == sorted(typed)] or difflib.get_close_matches(typed, folded, 1, 0.55)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {abridge(names, 16) or 'nothing'}.")


def abridge(items: Iterable[object], most: int = 8, between: str = ", ") -> str:
    """The items as text, with the middle left out of a long list."""
    texts = [str(item) for item in items]
    return between.join(texts if len(texts) <= most else [*texts[: most - 2], "...", texts[-1]])


def counted(count: int, noun: str) -> str:
    """As in '1 point' and '2,000 points'."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def size_text(count: float) -> str:
    """A number of bytes in the largest unit that fits."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"
