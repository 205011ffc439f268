"""What all figures share: sizes, colours that colour-blind readers can tell apart, and labels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jaxcs.errors import abridge
from jaxcs.networks.naming import braces

RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,
    "savefig.dpi": 170,
    "text.usetex": False,
}
BLUE, RED, GREEN, ORANGE, PINK, SKY, YELLOW = PALETTE = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
GREY, LIGHT, DARK = "#999999", "#E4E4E4", "#333333"
PALE = "#F2D6C4"
_GREEK = {
    "sigma": "\u03c3",
    "beta": "\u03b2",
    "delta": "\u03b4",
    "alpha": "\u03b1",
    "alpha_imag": "Im \u03b1",
    "omega": "\u03c9",
    "epsilon": "\u03b5",
    "mu": "\u03bc",
}


def panels(count: int, columns: int, width: float = 3.4, height: float = 2.8) -> tuple[Figure, list[Any]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width * columns, height * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def text(label: Any, most: int = 44) -> str:
    """A user's label, kept from being read as mathtext."""
    label = str(label)
    return (label if len(label) <= most else label[: most - 4] + " ...").replace("$", r"\$")


def symbol(name: Any) -> str:
    return _GREEK.get(name) or text(name)


def nodes_text(labels: Sequence[Any]) -> str:
    return text(braces(labels, 6))


def values_text(values: dict[str, Any]) -> str:
    return abridge((f"{symbol(name)} = {float(value):.4g}" for name, value in values.items()), 5)


def colours(count: int) -> list[Any]:
    return (
        list(PALETTE[:count])
        if count <= len(PALETTE)
        else list(colormaps["turbo"]((0.1 + 0.618034 * np.arange(count)) % 1))
    )


def legend_below(figure: Figure, entries: dict[str, Any]) -> None:
    handles = [Patch(facecolor=colour, edgecolor=DARK, linewidth=0.4, label=label) for label, colour in entries.items()]
    across = max(1, int(figure.get_figwidth() / (0.45 + 0.062 * max(map(len, entries), default=1))))
    figure.legend(handles=handles, loc="outside lower center", ncols=min(across, len(handles)))
