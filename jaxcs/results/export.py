"""Results as strict JSON and as CSV."""

import csv
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxcs.codes import Regime, Status, Verdict
from jaxcs.errors import log
from jaxcs.networks.naming import pattern_text
from jaxcs.networks.network import plain_label
from jaxcs.report import Report
from jaxcs.results import summaries
from jaxcs.settings import MAX_JSON_VALUES

_MAIN = ("transverse", "state", "transverse_max", "exponent", "log10_order")
_INNER = ("network", "given_network", "network_facts", "varied", "angles", "periods", "shown_variable", "sample_time")
_CODES = {"status": Status, "verdict": Verdict, "regime": Regime}


def plain(value: Any, strict: bool = True) -> Any:
    """JSON data. If strict, infinities are text, NaN is null and a complex number is [real, imaginary]."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "biU" or (value.dtype.kind == "f" and np.isfinite(value).all()):
            return value.tolist()
        value = value.tolist()
    if isinstance(value, int | str) or value is None:
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) or not strict else None if math.isnan(value) else str(value)
    if isinstance(value, list):
        return [plain(item, strict) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain(item, strict) for key, item in value.items()}
    if isinstance(value, complex):
        return [value.real, value.imag] if strict else value
    return plain_label(value)


def metadata(result: Any, whole: bool) -> dict[str, Any]:
    """How a result was made. The network is there in full only if `whole`."""
    found = {name: value for name, value in result.attrs.items() if name not in _INNER}
    if "settings" in found:
        found["settings"] = json.loads(found["settings"])
    if "network_facts" in result.attrs:
        found["network"] = json.loads(result.attrs["network_facts"]) | (
            json.loads(result.attrs["network"]) if whole else {}
        )
    return dict(plain(found))


def _named(name: str, values: np.ndarray) -> np.ndarray:
    return np.array([code.name for code in _CODES[name]])[values.astype(int)] if name in _CODES else values


def as_json(result: Any, whole: bool = False) -> dict[str, Any]:
    """A report's keys, or a dataset's variables and coordinates as nested lists, with `dims` for their axes."""
    if isinstance(result, Report):
        arrays = {name: values for name, (_, values) in result.arrays.items()} if whole else {}
        return metadata(result, whole) | plain(result | arrays)
    data = dict(result.variables)
    if not whole and sum(variable.size for variable in data.values()) > MAX_JSON_VALUES:
        log.warning(
            "The arrays are left out of the JSON, which holds up to %s values. Save them with -o.",
            f"{MAX_JSON_VALUES:,}",
        )
        data = {}
    found: dict[str, Any] = {name: _named(name, variable.values) for name, variable in data.items()}
    found["dims"] = {name: list(variable.dims) for name, variable in data.items() if variable.dims}
    return metadata(result, whole) | plain(found | summaries.digest(result))


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return (
        f"'{value}"
        if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
        else value
    )


def _report_rows(report: Report) -> list[dict[str, Any]]:
    listed = next((report[name] for name in ("chimeras", "patterns", "groups") if name in report), [report])
    if "weights" in report:
        return [dict(zip(("source", "target", "weight"), edge, strict=True)) for edge in report["weights"]]
    if "orbits" in report:
        listed = [{"orbit": [orbit]} for orbit in report["orbits"]]
    rows: list[dict[str, Any]] = []
    for record in listed:
        shared = {} if record is report else report.get("parameters", {})
        row = {**shared, **record.get("parameters", {})}
        for name, value in record.items():
            if name in ("clusters", "coherent", "orbit"):
                row[name] = pattern_text(value)
            elif isinstance(value, int | float | str | None):
                row[name] = value
        each = {
            name.removesuffix("s"): record[name] for name in ("eigenvalues", "exponents", "stderr") if name in record
        }
        rows += [row | dict(zip(each, values, strict=True)) for values in zip(*each.values(), strict=True)] or [row]
    return rows


def write_csv(result: Any, path: Path) -> None:
    """One row for each element of the main variable, or for each entry of a report's main list."""
    with open(path, "w", newline="", encoding="utf-8") as file:
        if isinstance(result, Report):
            rows = _report_rows(result)
            csv.writer(file, lineterminator="\n").writerows(
                [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)] if rows else []
            )
            return
        main = next(result[name] for name in _MAIN if name in result)
        dims = [dim for dim in main.dims if result.sizes[dim]]
        table = result.drop_vars(
            [name for name, variable in result.variables.items() if not set(variable.dims) <= set(dims)]
        )
        frame = table.to_dataframe(dims).reset_index()
        for name in frame:
            if name in _CODES:
                frame[name] = _named(name, frame[name].to_numpy())
            elif frame[name].dtype.kind not in "biuf" and name != "graph6":
                frame[name] = frame[name].map(_cell)
        frame[[*dims, *(name for name in table.coords if name not in dims), *table.data_vars]].to_csv(
            file, index=False, lineterminator="\n"
        )
