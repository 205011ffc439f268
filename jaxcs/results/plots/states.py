"""Figures of `stability`, `simulate`, `certify` and `search`."""

import json
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxcs.networks.naming import parse_clusters, with_singletons
from jaxcs.networks.network import Network
from jaxcs.results.plots.structure import draw_network
from jaxcs.results.plots.style import (
    BLUE,
    DARK,
    GREY,
    PALETTE,
    RED,
    colours,
    nodes_text,
    panels,
    symbol,
    text,
    values_text,
)
from jaxcs.results.storage import network_of
from jaxcs.structure.coloured import cells_of

_SHOWN_STEPS = {"map": 48, "flow": 1500}
_SERIES = 6


def stability(result: Any) -> Figure:
    figure, (left, ax) = panels(2, 2, 4.2, 3.6)
    groups = result["groups"][:30]
    draw_network(
        left,
        network_of(result),
        result["clusters"],
        [one["clusters"] for one in result["groups"] if len(one["clusters"]) > 1],
    )
    for at, group in enumerate(groups):
        for mode in group["modes"]:
            ax.errorbar(
                mode["exponent"],
                at,
                xerr=3 * mode["stderr"],
                fmt="o",
                markersize=4,
                color=BLUE if mode["exponent"] < 0 else RED,
            )
    ax.axvline(0, color="black", linewidth=0.6)
    labels = [text(" ".join(map(nodes_text, group["clusters"])).replace("\\$", "$"), 30) for group in groups]
    ax.set(
        yticks=range(len(groups)),
        yticklabels=labels,
        ylim=(max(1, len(groups)) - 0.5, -0.5),
        xlabel="transverse exponents",
        title=values_text(result["parameters"]),
    )
    return figure


def _attractor(
    grid: list[Any],
    network: Network,
    clusters: list[Any],
    time: np.ndarray,
    x: np.ndarray,
    name: str,
    is_angle: bool,
    is_flow: bool,
) -> None:
    """Time series by cluster, space against time, and one node against another, from x (time, node)."""
    series, space, plane = grid
    if is_angle and len(x):
        # The cut of the circle goes where the orbit is least often, so that bands stay whole.
        counts, edges = np.histogram(x[np.isfinite(x)], 24, (0, 2 * np.pi))
        cut = 0 if counts[0] + counts[-1] <= 2 * counts.min() or counts.min() else edges[counts.argmin()] + np.pi / 24
        x = x + 2 * np.pi * ((x < cut).astype(float) - (cut > np.pi))
    last, name = slice(-_SHOWN_STEPS["flow" if is_flow else "map"], None), text(name)
    ordered = sorted(clusters, key=lambda cluster: len(cluster) == 1)
    large = sum(len(cluster) > 1 for cluster in clusters)
    palette = [*colours(large), *(DARK, GREY, *PALETTE[::-1])]
    for cluster, colour in zip(ordered[:_SERIES], palette, strict=False):
        series.plot(
            time[last],
            x[last][:, list(cluster)[:20]],
            color=colour,
            linewidth=1.3 if len(cluster) > 1 else 0.7,
            marker="" if is_flow else ".",
            markersize=2.5,
        )
        series.plot([], [], color=colour, label=nodes_text(network.named(cluster)))
    series.set(xlabel="time", ylabel=name)
    series.margins(x=0)
    series.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, handlelength=1, columnspacing=0.8)
    mesh = space.pcolormesh(
        time[last], np.arange(network.size), x[last].T, cmap="viridis", shading="nearest", rasterized=True
    )
    space.figure.colorbar(mesh, ax=space, label=name)
    ticks = range(0, network.size, max(1, network.size // 10))
    space.set(xlabel="time", ylabel="node", yticks=ticks, yticklabels=[text(network.labels[at], 12) for at in ticks])
    space.invert_yaxis()
    one, other = ordered[-1][0], ordered[-2][0] if len(ordered) > 1 else ordered[0][-1]
    plane.plot(
        x[:, other],
        x[:, one],
        "-" if is_flow else ".",
        color=DARK,
        markersize=1.6 if len(x) < 10_000 else 0.7,
        linewidth=0.3,
        markeredgewidth=0,
        rasterized=True,
    )
    plane.set(
        xlabel=f"{name} of node {text(network.labels[other], 16)}",
        ylabel=f"{name} of node {text(network.labels[one], 16)}",
    )
    for limit, node in ((plane.set_xlim, other), (plane.set_ylim, one)):
        if np.isfinite(x[:, node]).all() and np.ptp(x[:, node]) < 1e-3:
            # A node at rest would be drawn as a cloud of its noise.
            limit(x[0, node] - 0.5, x[0, node] + 0.5)
            plane.lines[0].set(marker=".", markersize=6)
    for ax in (series, space):
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=not is_flow))


def _is_flow(result: Any) -> bool:
    return "dt" in json.loads(result.attrs["settings"])


def simulate(result: Any) -> Figure:
    """The first run, or the first that reaches the commonest pattern, and the basins."""
    network = network_of(result)
    point = result.isel({dim: 0 for dim in result.status.dims if dim != "start"})
    has_basins = "start" in point.dims
    run = point.isel(start=int(np.argmin(point.reached.values))) if has_basins else point
    run = run.isel(variable=0, missing_dims="ignore").isel(time=slice(-100_000, None))
    figure, grid = panels(3 + has_basins, 2 if has_basins else 3, 3.7, 3.0)
    clusters = (
        cells_of(run.clusters.values) if run.clusters.values[0] >= 0 else [[node] for node in range(network.size)]
    )
    name = str(run["variable"].values)
    _attractor(
        grid[:3],
        network,
        clusters,
        run.time.values,
        run.state.values,
        name,
        name in result.attrs["angles"].split(),
        _is_flow(result),
    )
    if has_basins:
        shown = point.sortby(-point.basin_share).isel(pattern=slice(10))
        error = [shown.basin_share - shown.basin_low, shown.basin_high - shown.basin_share]
        grid[3].barh(range(shown.sizes["pattern"]), shown.basin_share, xerr=np.maximum(error, 0), color=BLUE)
        grid[3].set(
            yticks=range(shown.sizes["pattern"]),
            yticklabels=[text(one, 24) for one in shown.pattern_clusters.values],
            xlabel="share of the starts",
        )
        grid[3].invert_yaxis()
    return figure


def _chimera(result: Any, record: Any, count: int) -> tuple[Figure, list[Any]]:
    network, x = network_of(result), result.arrays["trajectory"][1][..., 0]
    figure, grid = panels(count, 2 if count == 4 else 3, 3.7, 3.0)
    draw_network(grid[0], network, record["coherent"])
    clusters, name = (
        with_singletons(parse_clusters(network, record["coherent"]), network.size),
        result.attrs["shown_variable"],
    )
    time = np.arange(1, len(x) + 1) * result.attrs["sample_time"]
    _attractor(
        grid[1:4], network, list(clusters), time, x, name, name in result.attrs["angles"].split(), _is_flow(result)
    )
    figure.suptitle(
        f"{record.get('verdict', 'Best chimera')}: {values_text(record['parameters'])}; margin {record['margin']:.2f}",
        fontsize=10,
    )
    return figure, grid


def certify(result: Any) -> Figure:
    return _chimera(result, result, 4)[0]


def search(result: Any) -> Figure:
    if not result["chimeras"]:
        figure, (ax,) = panels(1, 1, 4.5, 4)
        draw_network(ax, network_of(result), [])
        ax.set_title("No chimera was found")
        return figure
    figure, grid = _chimera(result, result["chimeras"][0], 6)
    chimeras, names = result["chimeras"], result.attrs["varied"].split()
    margins = [one["margin"] for one in chimeras]
    x, y = ([one["parameters"][name] for one in chimeras] for name in (names[0], names[min(1, len(names) - 1)]))
    figure.colorbar(
        grid[4].scatter(x, y if len(names) > 1 else margins, c=margins, cmap="viridis"), ax=grid[4], label="margin"
    )
    grid[4].set(xlabel=symbol(names[0]), ylabel=symbol(names[1]) if len(names) > 1 else "margin")
    for (name, label), colour in zip(
        {"sync": "complete synchronization", "chaos": "along the cluster", "coherent": "across the cluster"}.items(),
        (DARK, RED, BLUE),
        strict=True,
    ):
        grid[5].plot(
            np.arange(len(chimeras)) + 1, [one[f"{name}_exponent"] for one in chimeras], ".", color=colour, label=label
        )
    grid[5].axhline(0, color="black", linewidth=0.6)
    grid[5].set(xlabel="chimera, best first", ylabel="exponent")
    grid[5].xaxis.set_major_locator(MaxNLocator(integer=True))
    grid[5].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, handletextpad=0, columnspacing=0.5)
    return figure
