"""Values that the user has labelled by node or by variable, in mappings, pandas tables and xarrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from jaxcs.errors import InputError, unknown


def by_label(given: Any) -> dict[str, Any] | None:
    """The rows by their labels as text, or None if they have none."""
    if hasattr(given, "coords"):
        return _of_xarray(given)
    if hasattr(given, "iterrows"):
        return dict(zip(map(str, given.index), given.to_numpy().tolist(), strict=True))
    if hasattr(given, "items"):
        return {str(label): row for label, row in given.items()}
    return None


def _of_xarray(given: Any) -> dict[str, Any] | None:
    """Along the coordinate `node`, or else along the first dimension."""
    for name in ("node", *given.dims[:1]):
        if name in given.coords and given[name].ndim == 1:
            rows = given.transpose(*given[name].dims, ...).values.tolist()
            return dict(zip(map(str, given[name].values), rows, strict=True))
    return None


def in_order(name: str, rows: Mapping[str, Any], labels: Sequence[Any]) -> list[Any]:
    for label in sorted(rows.keys() ^ set(map(str, labels))):
        missing = InputError(f"{name} has no value for node {label}.")
        raise unknown("node", label, labels) if label in rows else missing
    return [rows[str(label)] for label in labels]


def _with_variables_in_order(start: Any, variables: Sequence[str]) -> Any:
    """They come last. A lone state that names them becomes a list."""

    def names_them(labels: Any) -> bool:
        return sorted(map(str, labels)) == sorted(variables)

    if hasattr(start, "coords"):
        for dim in (dim for dim in start.dims if dim != "node" and names_them(start[dim].values)):
            start = start.sel({dim: list(variables)}).transpose(..., dim).drop_vars(dim)
    elif hasattr(start, "columns"):
        start = start.T if names_them(start.index) and not names_them(start.columns) else start
        start = start[list(variables)] if names_them(start.columns) else start
    elif hasattr(start, "items") and names_them(start.keys()):
        start = [start[name] for name in variables]
    return start


def listed_start(start: Any, labels: Sequence[Any], variables: Sequence[str]) -> Any:
    """In the order of these nodes and variables, where it names them. Other labels, as row numbers, mean nothing."""
    start = _with_variables_in_order(start, variables)
    if (rows := by_label(start)) is not None:
        names = set(map(str, labels))
        are_row_numbers = list(rows) == list(map(str, range(len(rows))))
        is_misspelt = len(rows) == len(names) and bool(rows.keys() & names) and not are_row_numbers
        if isinstance(start, Mapping) or rows.keys() == names or is_misspelt:
            return in_order("--start", rows, labels)
    return start.to_numpy().tolist() if hasattr(start, "to_numpy") else start
