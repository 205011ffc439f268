"""Panels of `simulate` and `sweep`."""

import json
import re
from functools import partial
from typing import Any

import numpy as np

from jaxcs.codes import Regime
from jaxcs.results.plots import planes
from jaxcs.results.plots.orbits import Orbit, draw_errors, is_flow, period_of
from jaxcs.results.plots.style import (
    BLUE,
    DARK,
    LIGHT,
    ORANGE,
    PALE,
    RED,
    Panel,
    Sheet,
    colours,
    legend_above,
    symbol,
    text,
    values_text,
)
from jaxcs.results.storage import network_of
from jaxcs.structure.coloured import cells_of

_REGIMES = dict(zip((one.name for one in Regime), (BLUE, RED, PALE, DARK), strict=True))
_MEASURES = {
    "order": ("order_parameter", "order parameter"),
    "frequency": ("mean_frequency", "mean frequency"),
    "exponent": ("parallel_exponent", "largest exponent"),
    "mean": ("mean_state", "mean of the first variable"),
    "switch-time": ("switch_time", "time between switches"),
}
_OUTCOMES = 7


def _one_run(result: Any, run: Any) -> dict[str, Panel]:
    network = network_of(result)
    run = run.isel(variable=0, missing_dims="ignore").isel(time=slice(-100_000, None))
    clusters = (
        cells_of(run.clusters.values) if run.clusters.values[0] >= 0 else [[node] for node in range(network.size)]
    )
    name, measured = str(run["variable"].values), "regime" in run
    more = (
        (run.coherent.values, 2 * np.pi / (float(abs(run.mean_frequency).max()) + 1e-300), bool(run.switches > 0))
        if measured
        else ()
    )
    orbit = Orbit(
        network, clusters, run.time.values, run.state.values, name, period_of(result, name), is_flow(result), *more
    )  # type: ignore[arg-type]
    panels: dict[str, Panel] = {"space-time": orbit.space_time, "snapshot": orbit.snapshot}
    if measured and run.mean_frequency.notnull().any():
        panels["frequency"] = partial(
            orbit.profile, values=run.mean_frequency.values, label="mean frequency", floor=0.01
        )
    if measured:
        panels["local-order"] = partial(orbit.profile, values=run.local_order.values, label="local order", floor=0.01)
    if "cluster" in run.dims:
        kept = "cluster_history" not in run
        errors = run.sync_error if kept else run.cluster_history
        curves = {
            text("{" + nodes + "}", 18): errors.values[:, at]
            for at, nodes in enumerate(run.cluster_nodes.values.astype(str))
            if " " in nodes
        }
        panels |= {"errors": partial(draw_errors, time=errors[errors.dims[0]].values, curves=curves)} if curves else {}
    elif orbit.large and orbit.is_clustered:
        whole_run = "pattern_error" in run and run.time.values[0] > run.run_time.values[0]
        panels["errors"] = (
            partial(draw_errors, time=run.run_time.values, curves={"largest of any cluster": run.pattern_error.values})
            if whole_run
            else orbit.errors
        )
    return panels | {"series": orbit.series}


def _basins(point: Any, ax: Any) -> None:
    shown = point.sortby(-point.basin_share).isel(pattern=slice(10))
    error = [shown.basin_share - shown.basin_low, shown.basin_high - shown.basin_share]
    labels = [
        text(" | ".join(part for part in one.split("|") if " " in part or part == "diverged") or "singletons", 20)
        for one in shown.pattern_clusters.values
    ]
    ax.barh(range(len(labels)), shown.basin_share, xerr=np.maximum(error, 0), color=BLUE)
    ax.set(yticks=range(len(labels)), yticklabels=labels, xlabel="share of the starts", ylim=(len(labels) - 0.5, -0.5))
    ax.set_title(f"10 of {point.sizes['pattern']} patterns" * (point.sizes["pattern"] > 10))


def _commonest(codes: Any) -> Any:
    """Over the starts. A chimera from any of them counts."""
    if "start" not in codes.dims:
        return codes
    counts = [(codes == one).sum("start") * (1 + codes.sizes["start"] * (one == Regime.chimera)) for one in Regime]
    return counts[0].copy(data=np.argmax(counts, axis=0))


def _outcomes(cut: Any, axes: list[str], ax: Any) -> dict[str, Any]:
    """Runs are alike if their regimes and cluster sizes are, and no gap parts their frequencies or else their means."""
    cut = cut.isel(start=0, missing_dims="ignore")
    turning = bool(cut.mean_frequency.notnull().any())
    level = (cut.mean_frequency if turning else cut.mean_state).mean("node").transpose(*cut.regime.dims).values.ravel()
    ordered = np.sort(level[np.isfinite(level)])
    gaps = (
        np.diff(ordered) > max(0.1 * np.ptp(ordered), 0.02 * abs(ordered).max(), 1e-3)
        if len(ordered)
        else np.zeros(0, bool)
    )
    kind = ordered[1:][gaps].searchsorted(np.nan_to_num(level), "right")
    rows = cut.clusters.transpose(*cut.regime.dims, "node").values.reshape(len(level), -1)
    names = []
    for row, regime, own in zip(rows, cut.regime.values.ravel(), kind, strict=True):
        sizes = "+".join(map(str, sorted(np.bincount(row.clip(0)), reverse=True))) * (1 < len(row) <= 12)
        names.append((Regime(regime).name if not sizes or regime == Regime.diverged else f"clusters {sizes}", own))
    common = sorted(set(names), key=names.count, reverse=True)[:_OUTCOMES]
    typical = {
        own: f", {'frequency' if turning else 'mean'} {np.round(np.nanmedian(level[kind == own]), 2) + 0:g}"
        * bool(gaps.any())
        for own in set(kind)
    }
    palette = {
        f"{name}{typical[own]}": colour for (name, own), colour in zip(common, colours(_OUTCOMES), strict=False)
    } | {"other": LIGHT}
    codes = cut.regime.copy(
        data=np.reshape([common.index(one) if one in common else len(common) for one in names], cut.regime.shape)
    )
    return planes.category_map(ax, codes, axes, palette)


def _measure(cut: Any, key: str, axes: list[str], ax: Any) -> None:
    name, label = _MEASURES[key]
    values = cut[name].mean([dim for dim in ("node", "start") if dim in cut[name].dims])
    if len(axes) == 2:
        ax.figure.colorbar(planes.draw(ax, values, axes, cmap="viridis"), ax=ax, label=label)
        return
    values = values.sortby(axes[0])
    x = values[axes[0]].values
    ax.plot(x, values, ".-", color=BLUE, markersize=4 if len(x) < 50 else 0)
    ax.set(xlabel=symbol(axes[0]), ylabel=label, xscale="log" if 0 < 300 * x[0] < x[-1] and len(x) < 50 else "linear")
    ax.set_yscale("log" if key == "switch-time" else "linear")


def _regime_line(cut: Any, name: str, ax: Any) -> dict[str, Any]:
    codes = cut.regime.sortby(name)
    shares = [(codes == one).mean([dim for dim in codes.dims if dim == "start"]) for one in Regime]
    ax.stackplot(codes[name], shares, colors=list(_REGIMES.values()), step="mid")
    ax.set(xlabel=symbol(name), ylabel="share of the starts", ylim=(0, 1))
    ax.margins(x=0)
    return {label: colour for (label, colour), share in zip(_REGIMES.items(), shares, strict=True) if share.any()}


def _maps(result: Any) -> dict[str, Panel]:
    """Over the parameters, cut in the middle of any beyond two."""
    axes, cuts = planes.slices(
        planes.thinned(result[["regime", "clusters", *(name for name, _ in _MEASURES.values() if name in result)]])
    )
    cut = cuts[len(cuts) // 2][1]
    start = str(json.loads(result.attrs["settings"]).get("start"))
    panels: dict[str, Panel] = {}
    if len(axes) == 2:
        of_starts = bool(set(re.findall(r"\w+", start)) & set(axes))
        both: dict[str, Panel] = {
            "regimes": lambda ax: planes.category_map(ax, _commonest(cut.regime), axes, _REGIMES),
            "basin-map": partial(_outcomes, cut, axes),
        }
        panels = dict(list(both.items())[:: -1 if of_starts else 1])
    elif axes:
        panels = {"regimes": partial(_regime_line, cut, axes[0])}
    keys = [
        key
        for key in ("order", "frequency", "switch-time")
        if axes and cut[_MEASURES[key][0]].notnull().mean() > 0.5 * (key == "switch-time")
    ]
    return panels | {f"{key}-map": partial(_measure, cut, key, axes) for key in keys}


def simulate(result: Any) -> Sheet:
    """The maps over any parameters; and at the first point its basins, and a run that reaches the commonest pattern."""
    point = result.isel({dim: 0 for dim in result.status.dims if dim != "start"})
    run = point.isel(start=int(np.argmin(point.reached.values))) if "start" in point.dims else point
    maps = _maps(result) if "regime" in result else {}
    own = _one_run(result, run)
    own |= {"basins": partial(_basins, point)} if "start" in point.dims else {}
    if not maps:
        spare = ["series"] * (len(own) in (5, 7) or run.sizes["node"] > 40)
        return Sheet(own, spare=spare)
    idle = ["order-map"] * (run.sizes["node"] == 1) + [
        name for name in ("regimes", "basin-map") if name != next(iter(maps))
    ]
    if "switch-time-map" in maps:
        return Sheet(own | maps, spare=[name for name in own | maps if name not in ("errors", "switch-time-map")])
    return Sheet(maps | own, spare=[*own, *idle])


def _loop(cut: Any, key: str, along: str, ax: Any) -> None:
    name, label = _MEASURES[key]
    values = cut[name].mean([dim for dim in cut[name].dims if dim == "node"]).sortby(along)
    x = values[along].values
    marked = cut.hysteresis.any([dim for dim in cut.hysteresis.dims if dim != along]).sortby(along)
    planes.band(ax, x, marked.values, "hysteresis", ORANGE)
    for way, marker, colour in (("up", ">", RED), ("down", "<", BLUE)):
        lines = ax.plot(
            x,
            values.sel(direction=way).transpose(along, ...).values.reshape(len(x), -1)[:, :16],
            color=colour,
            marker=marker,
            markersize=4,
            markevery=(0.03 * (way == "up"), 0.08),
        )
        lines[0].set_label(way)
    ax.set(xlabel=symbol(along), ylabel=label)
    ax.margins(x=0)
    legend_above(ax)


def sweep(result: Any) -> Sheet:
    """Loops in the middle of any other grids, and a map of the hysteresis over one of those."""
    along = result.attrs["along"]
    others = [name for name in planes.parameters_of(result) if name != along]
    cut = result.isel({dim: size // 2 for dim, size in result.hysteresis.sizes.items() if dim not in (along, "start")})
    keys = ["order"] * (cut.sizes["node"] > 1) + [
        "frequency" if cut.mean_frequency.notnull().any() else "mean",
        "exponent",
    ]
    panels: dict[str, Panel] = {key: partial(_loop, cut, key, along) for key in keys}
    if others:
        own = (along, *result[others[0]].dims)
        codes = result.hysteresis.any([dim for dim in result.hysteresis.dims if dim not in own]).sortby(
            [along, others[0]]
        )
        panels["hysteresis-map"] = lambda ax: planes.category_map(
            ax, codes.astype(int), [along, others[0]], {"one state": LIGHT, "hysteresis": ORANGE}
        )
    return Sheet(panels, title=values_text({name: cut[name] for name in others}))
