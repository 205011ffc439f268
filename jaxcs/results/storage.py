"""Write results, and read netCDF and Zarr ones back. docs/files.md describes the formats."""

import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxcs.errors import InputError
from jaxcs.networks.families import from_family
from jaxcs.networks.naming import pattern_text
from jaxcs.networks.network import Network
from jaxcs.report import Record, Report
from jaxcs.results import export
from jaxcs.results.outputs import replacing
from jaxcs.version import FORMAT_VERSION

_COMPLEX = "complex"


def network_of(result: Any, given: bool = False) -> Network:
    """The network that a result was computed on, or that of one row of an ensemble.

    A design has the one that it made, and the one that it was `given`.
    """
    if "network" in result.attrs:
        return Network.from_record(json.loads((given and result.attrs.get("given_network")) or result.attrs["network"]))
    if "graph6" not in result or result["graph6"].size != 1:
        raise InputError("This result has no single network. For an ensemble, choose a row: result.isel(graph=0).")
    if "record" in result and (record := result["record"].values.item()):
        return Network.from_record(json.loads(record))
    return from_family(f"graph6:{result['graph6'].values.item()}")


def _encoded(report: Report) -> str:
    return json.dumps(export.plain(report, strict=False), default=lambda value: {_COMPLEX: [value.real, value.imag]})


def _decoded(item: dict[str, Any]) -> Any:
    return complex(*item[_COMPLEX]) if list(item) == [_COMPLEX] else Record(item)


def _report_variables(report: Report) -> dict[str, Any]:
    """The numbers of a report, for readers of netCDF that do not parse its JSON."""
    data: dict[str, Any] = {name: ((), value) for name, value in report.items() if isinstance(value, int | float | str)}
    for name, dims in (
        ("quotient", ("cluster", "cluster_from")),
        ("state", ("cluster" if report.attrs["command"] == "stability" else "node", "variable")),
        ("parallel_spectrum", ("direction",)),
    ):
        if isinstance(report.get(name), list):
            data[name] = (dims[: np.ndim(report[name])], np.array(report[name]))
    if chimeras := report.get("chimeras"):
        rows = [{**one, **one["parameters"], "coherent": pattern_text(one["coherent"])} for one in chimeras]
        for name in rows[0].keys() - {"parameters", "switches_to", "switch_shares"}:
            values = np.array([np.nan if row[name] is None else row[name] for row in rows])
            data[name] = (("chimera", "node", "variable")[: values.ndim], values)
    if (groups := report.get("groups")) and "exponents" in groups[0]:
        data["group_clusters"] = (("group",), [pattern_text(group["clusters"]) for group in groups])
        for name in ("exponents", "stderr"):
            longest = max(len(group[name]) for group in groups)
            data[name] = (
                ("group", "mode"),
                [group[name] + [np.nan] * (longest - len(group[name])) for group in groups],
            )
    return data


def _as_dataset(report: Report) -> Any:
    import xarray

    attrs = report.attrs | {"report": _encoded(report), "report_arrays": " ".join(report.arrays)}
    result = xarray.Dataset(_report_variables(report) | report.arrays, attrs=attrs)
    return result.assign_coords(node=network_of(report).plain_labels()) if "node" in result.dims else result


def save(result: Any, output: str | os.PathLike[str] | None) -> None:
    if not output:
        return
    path = Path(output).expanduser()
    suffix = path.suffix.lower()
    with replacing(path) as part:
        if suffix == ".csv":
            export.write_csv(result, part)
            with replacing(path.with_name(path.name + ".meta.json")) as beside:
                beside.write_text(json.dumps(export.metadata(result, whole=True)))
        elif suffix == ".json":
            part.write_text(json.dumps(export.as_json(result, whole=True), allow_nan=False))
        elif suffix == ".nc":
            _write_netcdf(_as_dataset(result) if isinstance(result, Report) else result, part)
        else:
            import dask

            with dask.config.set(scheduler="synchronous"), warnings.catch_warnings(action="ignore"):
                stored = _as_dataset(result) if isinstance(result, Report) else result
                stored.to_zarr(part, mode="w", zarr_format=2)


def _write_netcdf(dataset: Any, path: Path) -> None:
    """Through a Python file, so that a full disk is an OSError and does not leave HDF5 in a broken state."""
    path.write_bytes(dataset.to_netcdf(engine="h5netcdf"))


def load(source: str | os.PathLike[str]) -> Any:
    import xarray

    path = Path(source).expanduser()
    if not path.exists():
        raise InputError(f"There is no result {str(source)!r}.")
    try:
        result = xarray.open_zarr(path) if path.is_dir() else xarray.load_dataset(path, engine="h5netcdf")
    except Exception as error:  # Each library has its own exceptions for a damaged file.
        raise InputError(f"{source} is not a result in netCDF or Zarr form, or it is damaged ({error}).") from None
    version = result.attrs.get("format_version")
    if not isinstance(version, int | np.integer) or "command" not in result.attrs:
        raise InputError(f"{source} was not written by jaxcs: it has no format_version.")
    if version > FORMAT_VERSION:
        raise InputError(f"{source} has format version {version}, from a newer jaxcs. Upgrade to read it.")
    if "report" not in result.attrs:
        return result
    report = Report(json.loads(result.attrs.pop("report"), object_hook=_decoded))
    report.arrays = {
        name: (result[name].dims, result[name].values) for name in result.attrs.pop("report_arrays").split()
    }
    report.attrs = dict(result.attrs)
    return report
