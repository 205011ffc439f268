"""Draw a network with its clusters, its weights and its layers."""

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb

from jaxcs.networks.naming import parse_clusters
from jaxcs.networks.network import Network
from jaxcs.results.plots.style import DARK, GREY, LIGHT, PINK, RED, SKY, YELLOW, colours, nodes_text, text
from jaxcs.structure.coloured import cells_of
from jaxcs.structure.partitions import membership_of

MAX_DRAWN_NODES = 2_000
_MARKERS = "sD^vph<>"
_LAYERS = (GREY, SKY, PINK, YELLOW)


def _draw_links(ax: Any, network: Network, where: np.ndarray, area: float) -> None:
    """A line is as wide as its weight. Negative ones are red, and each further layer has a colour and dashes."""
    for at, layer in enumerate(network.layers):
        entries = layer.tocoo()
        colour = _LAYERS[at % len(_LAYERS)]
        style = "--" if at else "-"
        shown = entries.row != entries.col if network.directed else entries.row < entries.col
        target, source, weight = entries.row[shown], entries.col[shown], entries.data[shown]
        widest = (0.8 if entries.nnz < 400 else 0.2) * (2.5 if len(np.unique(abs(weight))) > 1 else 1)
        widths = widest * abs(weight) / abs(weight).max(initial=1e-300)
        inks = [RED if one < 0 else colour for one in weight]
        if network.directed and entries.nnz <= 400:
            arrow = {
                "arrowstyle": "-|>",
                "shrinkA": area**0.5 / 2,
                "shrinkB": area**0.5 / 2,
                "connectionstyle": "arc3,rad=0.08",
            }
            for end, begin, width, ink in zip(target, source, widths, inks, strict=True):
                ax.annotate(
                    "",
                    where[end],
                    where[begin],
                    arrowprops=arrow | {"linewidth": width, "color": ink, "linestyle": style},
                    zorder=1,
                )
        elif len(weight):
            ax.add_collection(
                LineCollection(
                    list(zip(where[target], where[source], strict=True)),
                    colors=inks,
                    linewidths=widths,
                    linestyles=style,
                    zorder=1,
                )
            )
        if len(weight) and (network.further or np.ptp(weight)):
            weights = f"weights {weight.min():.2g} to {weight.max():.2g}" * bool(np.ptp(weight))
            ax.plot(
                [],
                [],
                style,
                color=colour,
                label=", ".join(filter(None, [f"layer {at + 1}" * bool(network.further), weights])),
            )


def _positions(network: Network) -> np.ndarray:
    """Rings stay rings. All else is laid out by distances."""
    links = abs(network.combined) + abs(network.combined.T)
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
    title: str = "",
) -> None:
    """A colour for each cluster, white for singletons, and a shape of its own for each of `sets`."""
    ax.set_axis_off()
    ax.set_title(title)
    large = [cluster for cluster in clusters if len(cluster) > 1]
    if network.size > MAX_DRAWN_NODES:
        ax.set_axis_on()
        ax.bar(*np.unique([len(cluster) for cluster in clusters], return_counts=True), log=True)
        ax.set(xlabel="nodes in a cluster", ylabel="clusters", title=f"Too many nodes to draw: {network.size:,}")
        return
    where = _positions(network)
    area = float(np.clip(5_000 / network.size, 6, 220))
    _draw_links(ax, network, where, area)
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
    if ax.get_legend_handles_labels()[0]:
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
