"""Figures of `symmetry`, `patterns` and `decompose`: networks, blocks and the lattice of patterns."""

import json
from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from jaxcs.networks.naming import parse_clusters, with_singletons
from jaxcs.networks.network import Network
from jaxcs.results.plots.style import DARK, GREY, LIGHT, colours, nodes_text, panels, text
from jaxcs.results.storage import network_of
from jaxcs.structure.coloured import cells_of
from jaxcs.structure.lattice import refinements
from jaxcs.structure.partitions import membership_of

MAX_DRAWN_NODES = 2_000
_MAX_LATTICE = 60
_MARKERS = "sD^vph<>"


def _positions(network: Network) -> np.ndarray:
    """Rings stay rings. All else is laid out by distances."""
    links = abs(network.matrix) + abs(network.matrix.T)
    angles = 2 * np.pi * np.arange(network.size) / network.size
    entries = links.tocoo()
    if len(np.unique((entries.row - entries.col) % network.size)) * network.size == entries.nnz:
        return np.c_[np.sin(angles), np.cos(angles)]
    graph = nx.from_scipy_sparse_array(links != 0)
    spread = (
        nx.kamada_kawai_layout(graph, weight=None)
        if network.size <= 300 and nx.is_connected(graph)
        else nx.spring_layout(graph, seed=0, iterations=40)
    )
    return np.array([spread[node] for node in range(network.size)])


def draw_network(
    ax: Any,
    network: Network,
    clusters: Sequence[Sequence[Any]],
    sets: Sequence[Sequence[Sequence[Any]]] = (),
    name: str = "ISC set",
) -> None:
    """A colour for each cluster, white for singletons, and a shape of its own for each of `sets`."""
    ax.set_axis_off()
    large = [cluster for cluster in clusters if len(cluster) > 1]
    if network.size > MAX_DRAWN_NODES:
        ax.set_axis_on()
        ax.bar(*np.unique([len(cluster) for cluster in clusters], return_counts=True), log=True)
        ax.set(xlabel="nodes in a cluster", ylabel="clusters", title=f"Too many nodes to draw: {network.size:,}")
        return
    where, entries = _positions(network), network.matrix.tocoo()
    area = float(np.clip(6_000 / network.size, 6, 260))
    if network.directed and entries.nnz <= 400:
        arrow = {
            "arrowstyle": "-|>",
            "color": GREY,
            "shrinkA": area**0.5 / 2,
            "shrinkB": area**0.5 / 2,
            "connectionstyle": "arc3,rad=0.08",
            "linewidth": 0.7,
        }
        for target, source in zip(entries.row, entries.col, strict=True):
            ax.annotate("", where[target], where[source], arrowprops=arrow, zorder=1)
    else:
        once = entries.row < entries.col if not network.directed else slice(None)
        ax.add_collection(
            LineCollection(
                list(zip(where[entries.row[once]], where[entries.col[once]], strict=True)),
                colors=GREY,
                linewidths=0.7 if entries.nnz < 400 else 0.15,
                zorder=1,
            )
        )
    fills: list[Any] = ["white"] * network.size
    for cluster, colour in zip(parse_clusters(network, large) if large else (), colours(len(large)), strict=True):
        for node in cluster:
            fills[node] = colour
    shape = membership_of([sum(parse_clusters(network, one), ()) for one in sets], network.size)
    for at, nodes in enumerate(cells_of(shape)):
        marker = _MARKERS[at % len(_MARKERS)] if at < len(sets) else "o"
        ax.scatter(
            *where[nodes].T,
            area,
            [fills[node] for node in nodes],
            marker=marker,
            edgecolors=DARK,
            linewidths=0.6,
            zorder=2,
        )
        if at < min(len(sets), len(_MARKERS)):
            ax.scatter(
                [],
                [],
                30,
                LIGHT,
                marker=marker,
                edgecolors=DARK,
                label=text(f"{name} " + " ".join(map(nodes_text, sets[at])).replace("\\$", "$")),
            )
    if sets:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=1 + (len(sets) > 3))
    for node, label in enumerate(network.labels) if network.size <= 60 else ():
        short = len(str(label)) <= 3
        ax.annotate(
            text(label, 16),
            where[node],
            (0, 0 if short else 12),
            textcoords="offset points",
            ha="center",
            va="center_baseline",
            fontsize=7,
            color="white" if short and np.dot(to_rgb(fills[node]), (0.3, 0.6, 0.1)) < 0.45 else "black",
            zorder=3,
        )
    ax.set_aspect("equal")
    ax.margins(0.08)


def symmetry(result: Any) -> Figure:
    figure, (ax,) = panels(1, 1, 5, 5)
    factor = {node: at for at, nodes in enumerate(result["factors"]) for node in nodes}
    orbits: list[list[Any]] = [[] for _ in result["factors"]]
    for orbit in result["orbits"]:
        if len(orbit) > 1:
            orbits[factor[orbit[0]]].append(orbit)
    ax.set_title("Orbits of the automorphism group")
    draw_network(ax, network_of(result), result["orbits"], [one for one in orbits if len(one) > 1], "Intertwined")
    return figure


def decompose(result: Any) -> Figure:
    figure, grid = panels(1 + ("B" in result.arrays), 2, 4.6, 4.4)
    grid[0].set_title("Clusters")
    draw_network(
        grid[0],
        network_of(result),
        result["clusters"],
        [one["clusters"] for one in result["groups"] if len(one["clusters"]) > 1],
    )
    if "B" in result.arrays:
        ax, (B, cluster, block) = (
            grid[1],
            (result.arrays[name][1] for name in ("B", "coordinate_cluster", "coordinate_block")),
        )
        figure.colorbar(
            ax.imshow(
                B, cmap="RdBu_r", norm=CenteredNorm(halfrange=np.percentile(abs(B[B != 0]), 90) if B.any() else 1)
            ),
            ax=ax,
            shrink=0.7,
            extend="both",
        )
        group = {str(one): at + 1 for at, record in enumerate(result["groups"]) for one in record["clusters"]}
        outer = np.array(
            [group[str(result["clusters"][at])] if inner else 0 for at, inner in zip(cluster, block, strict=True)]
        )
        for labels, line in (
            (block, {"linewidth": 0.5, "linestyle": ":"}),
            (outer if result["coordinates"] == "cluster" else block, {"linewidth": 1}),
        ):
            for rows in cells_of(labels) if len(B) <= 300 else ():
                if len(rows):
                    ax.add_patch(
                        Rectangle((rows[0] - 0.5,) * 2, len(rows), len(rows), fill=False, edgecolor="black", **line)
                    )
        ax.set(title="B: the quotient, then the transverse blocks", xticks=[], yticks=[])
    return figure


def patterns(result: Any) -> Figure:
    """A line joins two classes if a pattern of one refines a pattern of the other, with none between."""
    network, listed = network_of(result), result["patterns"][:_MAX_LATTICE]
    memberships = [
        membership_of(with_singletons(parse_clusters(network, one["clusters"]), network.size), network.size)
        for one in listed
    ]
    lattice = nx.transitive_reduction(
        nx.DiGraph(refinements(network, memberships, json.loads(result.attrs["settings"])["all"]))
    )
    levels: dict[int, list[int]] = {}
    for at, one in enumerate(listed):
        levels.setdefault(len(one["clusters"]), []).append(at)
    widest = max(map(len, levels.values()), default=1)
    figure, (ax,) = panels(1, 1, float(np.clip(1.5 * widest + 1, 4, 16)), 0.8 * len(levels) + 0.8)
    where = {
        at: ((place + 0.5) / len(level), row)
        for row, level in enumerate(levels.values())
        for place, at in enumerate(level)
    }
    ax.add_collection(
        LineCollection([(where[one], where[other]) for one, other in lattice.edges], colors=GREY, linewidths=0.7)
    )
    for at, one in enumerate(listed):
        large = [" ".join(map(str, cluster)) for cluster in one["clusters"] if len(cluster) > 1]
        label = text(" | ".join(large) or "singletons", 24) if widest <= 10 else str(at + 1)
        box = {
            "boxstyle": "round",
            "facecolor": "white" if one["kind"] == "orbit" else LIGHT,
            "edgecolor": DARK,
            "linewidth": 0.6,
        }
        ax.text(*where[at], label, ha="center", va="center", fontsize=7.5, bbox=box)
    ax.set(
        xlim=(0, 1),
        ylim=(max(1, len(levels)) - 0.5, -0.5),
        xticks=[],
        yticks=range(len(levels)),
        yticklabels=list(levels),
        ylabel="clusters",
    )
    shaded = ". Grey: no symmetry explains it" * any(one["kind"] != "orbit" for one in listed)
    ax.set_title(
        (
            "Lattice of patterns"
            if len(listed) == result["count"]
            else f"The {len(listed)} coarsest of {result['count']:,} patterns"
        )
        + shaded
    )
    ax.spines[["top", "right", "bottom"]].set_visible(False)
    return figure
