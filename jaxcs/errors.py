"""How jaxcs refuses bad input and tells the user what it assumed."""

import difflib
import logging
from collections.abc import Iterable

log = logging.getLogger("jaxcs")


class InputError(ValueError):
    """Input that jaxcs cannot use. The message names the cause and the fix."""


class LimitError(InputError):
    """A request that is past one of the stated limits on size or work."""


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    names = [str(option) for option in known]
    folded = {option.casefold(): option for option in names[:20_000]}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.55)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {abridge(names, 16) or 'nothing'}.")


def abridge(items: Iterable[object], most: int = 8, between: str = ", ") -> str:
    """The items as text, with the middle left out of a long list."""
    texts = [str(item) for item in items]
    return between.join(texts if len(texts) <= most else [*texts[: most - 2], "...", texts[-1]])


def size_text(count: float) -> str:
    """A number of bytes in the largest unit that fits."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"
