"""The few figures that sum up a dataset. They are computed piece by piece, so a streamed one stays on disk."""

import json
from typing import Any

import numpy as np

from jaxcs.codes import Regime, Status, Verdict


def _computed(values: Any) -> Any:
    return (values.compute(scheduler="synchronous") if values.chunks else values).values


def _counts(codes: Any, names: Any) -> dict[str, int]:
    found = {code.name: int(_computed((codes == code.value).sum())) for code in names}
    return {name: count for name, count in found.items() if count}


def _scan(result: Any) -> dict[str, Any]:
    runs = result.status.size // result.sizes.get("pattern", 1)
    summary: dict[str, Any] = {
        "points": runs // result.sizes["start"],
        "starts": result.sizes["start"],
        "status": _counts(result.status, Status),
    }
    summary["candidate_share"] = float(_computed(result.candidate.mean()))
    if "stable" in result:
        shares = _computed(
            result.stable.any("start").mean([dim for dim in result.stable.dims if dim not in ("pattern", "start")])
        )
        summary["stable_share"] = dict(zip(result.pattern_clusters.values.tolist(), shares.tolist(), strict=True))
    else:
        stable = (result.transverse < 0) & (result.status < Status.merged)
        shares = _computed(stable.mean([dim for dim in stable.dims if dim != "group"]))
        summary["stable_share"] = dict(zip(result.group_clusters.values.tolist(), shares.tolist(), strict=True))
    if "verdict" in result:
        summary["verdicts"] = _counts(result.verdict, Verdict)
    if "recomputed" in result:
        summary["recomputed_share"] = float(_computed(result.recomputed.mean()))
    return {"summary": summary}


def _simulate(result: Any) -> dict[str, Any]:
    first = result.clusters.values.reshape(-1, result.sizes["node"])[0]
    labels = json.loads(result.attrs["network"])["labels"]
    clusters: list[list[Any]] = [[] for _ in range(first.max() + 1)]
    for label, cluster in zip(labels, first, strict=True) if clusters else ():
        clusters[cluster].append(label)
    found: dict[str, Any] = {"clusters": clusters, "membership": result.clusters.values}
    if "regime" in result:
        found["regimes"] = _counts(result.regime, Regime)
    if "basin_share" in result and result.basin_share.ndim == 1:
        columns = (
            result[name].values.tolist()
            for name in ("pattern_clusters", "pattern_sizes", "basin_share", "basin_low", "basin_high")
        )
        found["basins"] = [
            {"pattern": text, "sizes": [int(size) for size in sizes.split()], "share": share, "interval": [low, high]}
            for text, sizes, share, low, high in zip(*columns, strict=True)
        ]
    return found


def _sweep(result: Any) -> dict[str, Any]:
    along = result.attrs["along"]
    marked = result.hysteresis.any([dim for dim in result.hysteresis.dims if dim != along]).sortby(along)
    edges = np.flatnonzero(np.diff(np.r_[0, marked.values, 0])).reshape(-1, 2) - [0, 1]
    return {"regimes": _counts(result.regime, Regime), "hysteresis_ranges": marked[along].values[edges].tolist()}


def _ensemble(result: Any) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "graphs": result.sizes["graph"],
        "symmetric": int((result.nontrivial_clusters.values > 0).sum()),
    }
    for name in ("nodes", "edges", "log10_order", "nontrivial_clusters", "iscs", "isc_sets"):
        values = result[name].values
        summary[name] = {"min": values.min(), "median": np.median(values), "mean": values.mean(), "max": values.max()}
    if "status" in result:
        summary["status"] = _counts(result.status, Status)
        runs = max(1, result.status.size - summary["status"].get(Status.no_clusters.name, 0))
        summary["stable_share"] = (
            float(_computed(((result.transverse_max < 0) & (result.status < Status.merged)).sum())) / runs
        )
        summary["candidate_share"] = float(_computed(result.candidate.sum())) / runs
    return {"summary": summary}


def _without_padding(values: np.ndarray) -> list[Any]:
    return values[~np.isnan(values)].tolist() if values.ndim == 1 else [_without_padding(row) for row in values]


def _msf(result: Any) -> dict[str, Any]:
    return {"zeros": _without_padding(result.zeros.values) if "zeros" in result else []}


def digest(result: Any) -> dict[str, Any]:
    """The keys that `--json` has besides a dataset's variables."""
    found = {"scan": _scan, "simulate": _simulate, "sweep": _sweep, "ensemble": _ensemble, "msf": _msf}[
        result.attrs["command"]
    ](result)
    if "dt_change" in result and result.dt_change.size:
        found["largest_dt_change"] = float(_computed(abs(result.dt_change).max()))
    return found
