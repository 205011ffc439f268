"""What all figures share: sizes, colours that colour-blind readers can tell apart, and labels."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps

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
    "tau": "\u03c4",
    "mu": "\u03bc",
}


COLUMN = (3.4, 2.6)  # Inches.
Panel = Callable[[Any], Any]  # It draws on axes, and may return the colours for a legend, by their labels.


class Sheet(NamedTuple):
    panels: Mapping[str, Panel]
    size: tuple[float, float] = (3.5, 2.8)  # Of each.
    columns: int = 0
    title: str = ""
    spare: Sequence[str] = ()  # Panels that are drawn only on request.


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


def legend_above(ax: Any, title: str | None = None) -> None:
    legend = ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        title=title,
        handlelength=1.2,
        columnspacing=0.8,
        frameon=False,
    )
    legend.get_title().set_fontsize(8)
    for line in legend.get_lines():
        line.set_linewidth(1.5)
