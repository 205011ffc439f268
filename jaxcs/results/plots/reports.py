"""Panels of `stability`, `design`, `certify` and `search`."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from jaxcs.networks.naming import parse_clusters, with_singletons
from jaxcs.results.plots.graphs import draw_network
from jaxcs.results.plots.orbits import Orbit, is_flow, period_of
from jaxcs.results.plots.structure import network_panel
from jaxcs.results.plots.style import BLUE, DARK, RED, Panel, Sheet, legend_above, nodes_text, symbol, text, values_text
from jaxcs.results.storage import network_of

_GROUPS = 30


def _exponents(result: Any, ax: Any) -> None:
    groups = result["groups"][:_GROUPS]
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
    labels = [text(" ".join(map(nodes_text, group["clusters"])).replace("\\$", "$"), 24) for group in groups]
    ax.set(
        yticks=range(len(groups)),
        yticklabels=labels,
        ylim=(max(1, len(groups)) - 0.5, -0.5),
        xlabel="transverse exponents",
    )
    ax.set_title(f"{_GROUPS} of {len(result['groups'])} groups" * (len(result["groups"]) > _GROUPS))


def stability(result: Any) -> Sheet:
    panels: dict[str, Panel] = {"network": network_panel(result), "exponents": partial(_exponents, result)}
    return Sheet(panels, (4.2, 3.6), title=values_text(result["parameters"]))


def design(result: Any) -> Sheet:
    def weights(ax: Any) -> None:
        ax.hist([weight for *_, weight in result["weights"]], bins=24, color=BLUE)
        ax.set(xlabel="weight", ylabel="edges")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))

    sheet = stability(result)
    return Sheet(
        {**sheet.panels, "weights": weights}, (3.5, 3.3), title=f"{sheet.title}; margin {result['margin']:.3f}"
    )


def _chimera(result: Any, record: Any) -> Sheet:
    network = network_of(result)
    x = result.arrays["trajectory"][1][..., 0]
    name = result.attrs["shown_variable"]
    clusters = with_singletons(parse_clusters(network, record["coherent"]), network.size)
    time = np.arange(1, len(x) + 1) * result.attrs["sample_time"]
    orbit = Orbit(network, clusters, time, x, name, period_of(result, name), is_flow(result))
    panels: dict[str, Panel] = {
        "network": lambda ax: draw_network(ax, network, record["coherent"]),
        "space-time": orbit.space_time,
        "series": orbit.series,
        "errors": orbit.errors,
        "snapshot": orbit.snapshot,
    }
    verdict = record.get("verdict", "chimera").replace("_", " ").capitalize()
    return Sheet(
        panels,
        title=f"{verdict}: {values_text(record['parameters'])}; margin {record['margin']:.2f}",
        spare=("snapshot",),
    )


def certify(result: Any) -> Sheet:
    return _chimera(result, result)


def _finds(result: Any, ax: Any) -> None:
    chimeras, names = result["chimeras"], result.attrs["varied"].split()
    margins = [one["margin"] for one in chimeras]
    x, y = ([one["parameters"][name] for one in chimeras] for name in (names[0], names[min(1, len(names) - 1)]))
    ax.figure.colorbar(
        ax.scatter(x, y if len(names) > 1 else margins, c=margins, cmap="viridis"), ax=ax, label="margin"
    )
    ax.set(xlabel=symbol(names[0]), ylabel=symbol(names[1]) if len(names) > 1 else "margin")


def _margins(result: Any, ax: Any) -> None:
    for name, label, colour in (("sync", "all in sync", DARK), ("chaos", "along", RED), ("coherent", "across", BLUE)):
        values = [one[f"{name}_exponent"] for one in result["chimeras"]]
        ax.plot(np.arange(len(values)) + 1, values, ".", color=colour, label=label)
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set(xlabel="chimera", ylabel="exponent")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(ax)


def search(result: Any) -> Sheet:
    if not result["chimeras"]:
        return Sheet(
            {"network": lambda ax: draw_network(ax, network_of(result), [], title="No chimera was found")}, (4.5, 4)
        )
    sheet = _chimera(result, result["chimeras"][0])
    return sheet._replace(
        panels={**sheet.panels, "finds": partial(_finds, result), "margins": partial(_margins, result)}
    )
