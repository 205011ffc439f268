"""Panels of one run of the full network."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from jaxcs.networks.network import Network
from jaxcs.results.plots.style import BLUE, DARK, GREY, RED, colours, legend_above, nodes_text, text

_CELLS = 600  # Along time, in a space-time plot.
_SERIES = 6


class Orbit(NamedTuple):
    network: Network
    clusters: Sequence[Any]
    time: np.ndarray
    x: np.ndarray  # (time, node), of the first variable.
    name: str
    period: float  # Zero unless that is an angle.
    is_flow: bool
    coherent: np.ndarray | None = None
    turn: float = np.nan  # The time that the fastest node takes to turn once.
    slow: bool = False  # Whether what matters happens over the whole run, as switches do.

    @property
    def large(self) -> list[Sequence[int]]:
        return sorted((one for one in self.clusters if len(one) > 1), key=len, reverse=True)

    @property
    def is_clustered(self) -> bool:
        """A few chance pairs do not count: they would scramble a ring."""
        return self.network.size <= 40 or 2 * sum(map(len, self.large)) > self.network.size

    def _window(self, steps: int) -> slice:
        steps = len(self.time) if self.slow else min(len(self.time), steps * (20 if self.is_flow else 1))
        if self.is_flow and self.turn > 0 and not self.slow:
            steps = min(
                steps, max(24, int(np.count_nonzero(self.time > self.time[-1] - 8 * self.turn))), len(self.time)
            )
        return slice(len(self.time) - steps, None, max(1, steps // _CELLS))

    def _node_axis(self, axis: Any, order: Sequence[int]) -> None:
        ticks = range(0, len(order), 1 if len(order) <= 12 else -(-len(order) // 6))
        axis.set_ticks(ticks, [text(self.network.labels[order[at]], 10) for at in ticks])

    def space_time(self, ax: Any) -> None:
        first = [node for one in self.large if self.is_clustered for node in one]
        order = [*first, *sorted(set(range(self.network.size)) - set(first))]
        shown = self._window(120)
        colouring = {"cmap": "twilight", "vmin": 0, "vmax": self.period} if self.period else {"cmap": "viridis"}
        mesh = ax.pcolormesh(
            self.time[shown],
            np.arange(len(order)),
            self.x[shown][:, order].T,
            shading="nearest",
            rasterized=True,
            **colouring,
        )
        for edge in np.cumsum([len(one) for one in self.large]) if first and len(self.large) <= 12 else ():
            ax.axhline(edge - 0.5, color="white", linewidth=1.2)
        ax.figure.colorbar(mesh, ax=ax, label=text(self.name))
        ax.set(xlabel="time", ylabel="node, by cluster" if first else "node", ylim=(len(order) - 0.5, -0.5))
        self._node_axis(ax.yaxis, order)
        ax.xaxis.set_major_locator(MaxNLocator(3, integer=not self.is_flow))

    def profile(self, ax: Any, values: np.ndarray, label: str, floor: float = 0) -> dict[str, Any]:
        """A value for each node. The axis spans at least `floor`, so that rounding does not look like structure."""
        fills: list[Any] = [GREY] * len(values)
        entries: dict[str, Any] = {}
        if self.large and self.is_clustered:
            for cluster, colour in zip(self.large, colours(len(self.large)), strict=True):
                fills = [colour if node in cluster else fill for node, fill in enumerate(fills)]
                entries |= {nodes_text(self.network.named(cluster)): colour} if len(self.large) <= _SERIES else {}
        elif self.coherent is not None:
            fills = [BLUE if one else RED for one in self.coherent]
            entries = {"coherent node": BLUE, "incoherent node": RED}
        ax.scatter(np.arange(len(values)), values, np.clip(600 / len(values), 3, 30), fills, linewidths=0)
        if np.isfinite(values).all() and np.ptp(values) < floor:
            ax.set_ylim(values.mean() - floor, values.mean() + floor)
        ax.set(xlabel="node", ylabel=label)
        self._node_axis(ax.xaxis, range(len(values)))
        return entries

    def snapshot(self, ax: Any) -> dict[str, Any]:
        entries = self.profile(ax, self.x[-1], f"{text(self.name)} at time {self.time[-1]:g}", 1e-3)
        if self.period:
            ax.set_ylim(-0.03 * self.period, 1.03 * self.period)
        return entries

    def series(self, ax: Any) -> None:
        shown = self._replace(slow=False)._window(60)
        singles = [one for one in self.clusters if len(one) == 1]
        palette = [*colours(len(self.large)), DARK, GREY, *colours(7)[::-1]]
        for cluster, colour in zip([*self.large, *singles][:_SERIES], palette, strict=False):
            x = self.x[shown][:, list(cluster)[:20]]
            if self.period and self.is_flow:
                x = np.where(abs(np.diff(x, axis=0, prepend=x[:1])) > self.period / 2, np.nan, x)
            lines = ax.plot(self.time[shown], x, color=colour, linewidth=1.2 if len(cluster) > 1 else 0.6)
            lines[0].set_label(nodes_text(self.network.named(cluster)))
        ax.set(xlabel="time", ylabel=text(self.name))
        ax.margins(x=0)
        ax.xaxis.set_major_locator(MaxNLocator(3, integer=not self.is_flow))
        legend_above(ax, f"{_SERIES} of {len(self.clusters)} clusters" if len(self.clusters) > _SERIES else None)

    def errors(self, ax: Any) -> None:
        gaps = [self.x[:, list(one)] - self.x[:, [one[0]]] for one in self.large]
        gaps = [one - self.period * np.rint(one / self.period) for one in gaps] if self.period else gaps
        draw_errors(
            ax,
            self.time,
            {nodes_text(self.network.named(one)): gap.std(axis=1) for one, gap in zip(self.large, gaps, strict=True)},
        )


def draw_errors(ax: Any, time: np.ndarray, curves: dict[str, np.ndarray]) -> None:
    """On a log scale. Of many curves, those that rise highest."""
    chosen = sorted(curves, key=lambda name: -np.nan_to_num(curves[name]).max())[:_SERIES]
    for name, colour in zip([name for name in curves if name in chosen], colours(_SERIES), strict=False):
        ax.plot(time, np.maximum(curves[name], 1e-16), color=colour, linewidth=0.6, label=name, rasterized=True)
    ax.set(xlabel="time", ylabel="synchronization error", yscale="log")
    ax.set_ylim(min(ax.get_ylim()[0], 1e-4), max(ax.get_ylim()[1], 3))
    ax.margins(x=0)
    ax.xaxis.set_major_locator(MaxNLocator(3))
    legend_above(ax, f"{_SERIES} of {len(curves)} clusters" if len(curves) > _SERIES else None)


def period_of(result: Any, name: str) -> float:
    """Of the first variable. Format 1 names the angles, whose period was always 2 pi."""
    return (
        float(result.attrs["periods"].split()[0])
        if "periods" in result.attrs
        else 2 * np.pi * (name in result.attrs["angles"].split())
    )


def is_flow(result: Any) -> bool:
    return '"dt":' in result.attrs["settings"]
