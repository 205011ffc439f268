"""The result of an analysis that is one answer and not an array over a batch."""

import html
from typing import Any

from jaxcs.errors import abridge

_ROWS = 20


class Record(dict[str, Any]):
    """A dictionary whose keys are attributes too."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"There is no {name!r} here, only {', '.join(self)}.") from None

    def __dir__(self) -> list[str]:
        return [*self, *super().__dir__()]


class Report(Record):
    """The keys of `--json`. `attrs` says how it was made; `arrays` holds what is too long for JSON.

    >>> report = jaxcs.symmetry("petersen")
    >>> report.nodes == report["nodes"]
    True
    """

    def __init__(self, *items: Any, **values: Any) -> None:
        super().__init__(*items, **values)
        self.attrs: dict[str, Any] = {}
        self.arrays: dict[str, tuple[tuple[str, ...], Any]] = {}

    def _repr_html_(self) -> str:
        """For notebooks: the single values, and then a table for each list of records."""
        lists = {
            name: value
            for name, value in self.items()
            if value and isinstance(value, list) and isinstance(value[0], dict)
        }
        parts = [_table([[name, value] for name, value in self.items() if name not in lists], ("", ""))]
        for name, records in lists.items():
            shown = f", {_ROWS} of {len(records):,}" * (len(records) > _ROWS)
            parts += [
                f"<p><b>{html.escape(name)}</b>{shown}</p>",
                _table([one.values() for one in records[:_ROWS]], records[0]),
            ]
        return "\n".join(parts)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {_text(one)}" for name, one in value.items())
    if isinstance(value, list):
        return f"[{abridge(map(_text, value), 12)}]"
    return (
        "none"
        if value is None or value != value
        else f"{value:.4g}"
        if isinstance(value, float | complex)
        else str(value)
    )


def _table(rows: Any, headings: Any) -> str:
    def row(tag: str, cells: Any) -> str:
        texts = (text if len(text) < 80 else text[:76] + " ..." for text in map(_text, cells))
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    return f"<table>{row('th', headings) * any(headings)}{''.join(row('td', one) for one in rows)}</table>"


def built_in(value: Any) -> Any:
    """With Python's floats in place of NumPy's, which print more plainly."""
    if isinstance(value, dict):
        return Record({key: built_in(item) for key, item in value.items()})
    return [*map(built_in, value)] if isinstance(value, list) else float(value) if isinstance(value, float) else value
