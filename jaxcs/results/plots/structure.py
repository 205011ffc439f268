"""Figures of `symmetry`, `patterns` and `decompose`: networks, blocks and the lattice of patterns."""

import json
from collections import Counter
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm
from matplotlib.patches import Rectangle

from jaxcs.networks.naming import parse_clusters, with_singletons
from jaxcs.results.plots.graphs import draw_network
from jaxcs.results.plots.style import DARK, GREY, LIGHT, Panel, Sheet, text
from jaxcs.results.storage import network_of
from jaxcs.structure.coloured import cells_of
from jaxcs.structure.lattice import refinements
from jaxcs.structure.partitions import membership_of

_MAX_LATTICE = 60


def network_panel(result: Any) -> Panel:
    sets = [one["clusters"] for one in result["groups"] if len(one["clusters"]) > 1]
    return lambda ax: draw_network(ax, network_of(result), result["clusters"], sets)


def symmetry(result: Any) -> Sheet:
    factor = {node: at for at, nodes in enumerate(result["factors"]) for node in nodes}
    orbits: list[list[Any]] = [[] for _ in result["factors"]]
    for orbit in result["orbits"]:
        if len(orbit) > 1:
            orbits[factor[orbit[0]]].append(orbit)
    sets = [one for one in orbits if len(one) > 1]
    title = "Orbits of the automorphism group"
    return Sheet(
        {"network": lambda ax: draw_network(ax, network_of(result), result["orbits"], sets, "Intertwined", title)},
        (5, 5),
    )


def _blocks(result: Any, ax: Any) -> None:
    B, cluster, block = (result.arrays[name][1] for name in ("B", "coordinate_cluster", "coordinate_block"))
    norm = CenteredNorm(halfrange=np.percentile(abs(B[B != 0]), 90) if B.any() else 1)
    ax.figure.colorbar(ax.imshow(B, cmap="RdBu_r", norm=norm), ax=ax, shrink=0.7, extend="both")
    group = {str(one): at + 1 for at, record in enumerate(result["groups"]) for one in record["clusters"]}
    outer = np.array(
        [group[str(result["clusters"][at])] if inner else 0 for at, inner in zip(cluster, block, strict=True)]
    )
    for labels, line in (
        (block, {"linewidth": 0.5, "linestyle": ":"}),
        (outer if result["coordinates"] == "cluster" else block, {"linewidth": 1}),
    ):
        for rows in filter(len, cells_of(labels)) if len(B) <= 300 else ():
            ax.add_patch(Rectangle((rows[0] - 0.5,) * 2, len(rows), len(rows), fill=False, edgecolor="black", **line))
    ax.set(title="B: the quotient, then the transverse blocks", xticks=[], yticks=[])


def decompose(result: Any) -> Sheet:
    return Sheet(
        {"network": network_panel(result)} | ({"blocks": partial(_blocks, result)} if "B" in result.arrays else {}),
        (4.6, 4.4),
    )


def patterns(result: Any) -> Sheet:
    levels = Counter(len(one["clusters"]) for one in result["patterns"][:_MAX_LATTICE])
    width = float(np.clip(1.5 * max(levels.values(), default=1) + 1, 4, 16))
    return Sheet({"lattice": partial(_lattice, result)}, (width, 0.8 * len(levels) + 0.8))


def _lattice(result: Any, ax: Any) -> None:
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
