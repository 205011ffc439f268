"""The result of an analysis that is one answer and not an array over a batch."""

from typing import Any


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
    """The keys of `--json`. `attrs` says how it was made; `arrays` holds what is too long for JSON."""

    def __init__(self, *items: Any, **values: Any) -> None:
        super().__init__(*items, **values)
        self.attrs: dict[str, Any] = {}
        self.arrays: dict[str, tuple[tuple[str, ...], Any]] = {}


def built_in(value: Any) -> Any:
    """With Python's floats in place of NumPy's, which print more plainly."""
    if isinstance(value, dict):
        return Record({key: built_in(item) for key, item in value.items()})
    return [*map(built_in, value)] if isinstance(value, list) else float(value) if isinstance(value, float) else value
