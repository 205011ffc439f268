"""Draw a quantity over one or two parameters, and cut results down to that."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, TwoSlopeNorm

from jaxcs.results.plots.style import GREY, symbol

_MAX_AXIS = 1_000
_MAX_SAMPLES = 50_000
_SLICES = 4


def parameters_of(result: Any) -> list[str]:
    return [name for name in result.attrs["varied"].split() if result[name].size > 1]


def thinned(result: Any) -> Any:
    """No more points than a figure shows, and sorted along each grid."""
    dims = {result[name].dims[0] for name in parameters_of(result)}
    picks = {
        dim: slice(_MAX_SAMPLES)
        if dim == "point"
        else slice(None, None, math.ceil(result.sizes[dim] / (_MAX_AXIS * (20 if len(dims) == 1 else 1))))
        for dim in dims
    }
    result = result.isel(picks)
    single = [
        dim
        for dim in result.dims
        if result.sizes[dim] == 1 and dim not in ("start", "group", "pattern", "graph", "node")
    ]
    return result.squeeze(single).sortby([dim for dim in dims if dim != "point" and dim not in single] or [])


def slices(result: Any) -> tuple[list[str], list[tuple[dict[str, float], Any]]]:
    """The one or two parameters on the axes, and a few cuts through the others.

    A further grid is cut at some of its values, and a third range into slabs. Any more are cut in
    the middle, or projected.
    """
    names = parameters_of(result)
    sampled = [name for name in names if result[name].dims == ("point",)]
    axes = sampled[:2] if len(sampled) > 1 else [*sampled, *(name for name in names if name not in sampled)][:2]
    grids = [name for name in names if name not in axes and name not in sampled]
    result = result.isel({name: result.sizes[name] // 2 for name in grids[1:]})
    fixed = {name: float(result[name]) for name in grids[1:]}
    if grids:
        cuts = (
            result.isel({grids[0]: at})
            for at in np.unique(np.linspace(0, result.sizes[grids[0]] - 1, _SLICES).round().astype(int))
        )
        return axes, [({grids[0]: float(cut[grids[0]])} | fixed, cut.compute()) for cut in cuts]
    result = result.compute()
    if len(sampled) < 3:
        return axes, [({}, result)]
    slabs = [
        result.isel(point=part) for part in np.array_split(np.argsort(result[sampled[2]].values), _SLICES) if len(part)
    ]
    return axes, [({f"{symbol(sampled[2])} near": float(slab[sampled[2]].mean())}, slab) for slab in slabs]


def draw(ax: Any, values: Any, axes: list[str], **colouring: Any) -> Any:
    ax.set(xlabel=symbol(axes[0]), ylabel=symbol(axes[1]))
    if "point" not in values.dims:
        return ax.pcolormesh(
            values[axes[0]],
            values[axes[1]],
            values.transpose(axes[1], axes[0]),
            shading="nearest",
            rasterized=True,
            **colouring,
        )
    x, y = (values[name].broadcast_like(values).transpose(*values.dims).values.ravel() for name in axes)
    ax.margins(0)
    return ax.scatter(
        x,
        y,
        np.clip(60_000 / len(x), 1, 40),
        values.values.ravel(),
        linewidths=0,
        rasterized=True,
        plotnonfinite=True,
        **colouring,
    )


def exponent_scale(values: np.ndarray) -> float:
    finite = abs(values[np.isfinite(values)])
    return float(np.percentile(finite, 95)) or 1.0 if finite.size else 1.0


def exponent_map(ax: Any, values: Any, axes: list[str], scale: float, label: str) -> None:
    """Blue is stable, red unstable and white zero; grey has no value."""
    colouring = {"cmap": colormaps["RdBu_r"].with_extremes(bad=GREY), "norm": TwoSlopeNorm(0, -scale, scale)}
    ax.figure.colorbar(
        draw(ax, values.clip(-2 * scale, 2 * scale), axes, **colouring), ax=ax, label=label, extend="both"
    )


def category_map(ax: Any, codes: Any, axes: list[str], palette: dict[str, Any]) -> dict[str, Any]:
    """Returns the colours that occur."""
    draw(ax, codes, axes, cmap=ListedColormap(list(palette.values())), vmin=-0.5, vmax=len(palette) - 0.5)
    return {label: colour for at, (label, colour) in enumerate(palette.items()) if (codes == at).any()}


def band(ax: Any, x: np.ndarray, where: np.ndarray, label: str, colour: str, height: float = 1) -> None:
    if where.any():
        edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]]
        alpha = 0.2 if height == 1 else 1
        ax.stairs(
            height * where,
            edges,
            fill=True,
            color=colour,
            alpha=alpha,
            linewidth=0,
            label=label,
            transform=ax.get_xaxis_transform(),
        )


def exponent_curve(ax: Any, name: str, values: Any, stderr: Any, colour: Any, label: str) -> None:
    """A line with three standard errors around it, or dots if there are several starts."""
    values = values.sortby(name)
    if values.sizes.get("start", 1) > 1:
        x = values[name].broadcast_like(values).transpose(*values.dims)
        ax.plot(x.values.ravel(), values.values.ravel(), ".", color=colour, markersize=2, label=label, rasterized=True)
        return
    x = values[name].values
    y = values.values.ravel()
    error = 3 * stderr.sortby(name).values.ravel()
    ax.plot(x, y, color=colour, label=label)
    # A value between two gaps has no line to stand on.
    known = np.pad(np.isfinite(y), 1)
    ax.plot(x[~known[:-2] & ~known[2:]], y[~known[:-2] & ~known[2:]], ".", color=colour, markersize=2)
    with np.errstate(invalid="ignore"):
        ax.fill_between(x, y - error, y + error, color=colour, alpha=0.25, linewidth=0)


def zero_line(ax: Any, name: str, ylabel: str, values: np.ndarray) -> None:
    """Finish a panel of curves. Narrow dips towards -inf are left to run off the bottom."""
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set(xlabel=symbol(name), ylabel=ylabel)
    ax.margins(x=0)
    if (finite := values[np.isfinite(values)]).size and np.ptp(finite):
        low, high = min(0, np.percentile(finite, 2)), max(0, finite.max())
        ax.set_ylim(low - 0.15 * (high - low), high + 0.06 * (high - low))
