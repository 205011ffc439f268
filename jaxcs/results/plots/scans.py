"""Figures of `scan`, `msf` and `ensemble`."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxcs.codes import Status, Verdict
from jaxcs.results.plots import planes
from jaxcs.results.plots.style import (
    BLUE,
    DARK,
    GREEN,
    GREY,
    LIGHT,
    ORANGE,
    PALE,
    PINK,
    RED,
    SKY,
    YELLOW,
    colours,
    legend_below,
    panels,
    symbol,
    text,
    values_text,
)

_PHASES = {
    "chimera candidate": RED,
    "all groups stable": BLUE,
    "some groups stable": SKY,
    "no group stable": PALE,
    "not converged": YELLOW,
    "clusters merged": LIGHT,
    "diverged": DARK,
}
_VERDICTS = dict(
    zip(
        (one.name.replace("_", " ") for one in Verdict),
        (GREEN, PINK, "#88CCAA", "#332288", "#BBBBBB", PALE, YELLOW),
        strict=True,
    )
)
_MAPPED_GROUPS = 4
_MAPPED_PATTERNS = 20


def _phases(cut: Any) -> Any:
    """Each point's first phase in the legend's order that any start reaches."""
    stable, status = (cut.transverse < 0), cut.status
    code = 3 - stable.any("group").astype(int) - stable.all("group").astype(int)
    code = code.clip(1).where(cut.sizes["group"] > 0, 1).where(~cut.candidate, 0)
    return code.where(status == Status.ok, status + 3).min("start")


def _exponents(cut: Any) -> dict[str, tuple[Any, Any]]:
    """What is drawn: the groups, or the extremes of many, and complete synchronization."""
    transverse, found = cut.transverse.where(cut.status < Status.merged), {}
    if cut.sizes["group"] <= _MAPPED_GROUPS:
        for at, label in enumerate(cut.group_clusters.values):
            found[f"Across {text(label, 30)}"] = (transverse.isel(group=at), cut.transverse_stderr.isel(group=at))
    else:
        none = 0 * cut.sync_stderr.fillna(0)
        found = {
            "Least stable group": (transverse.max("group"), none),
            "Most stable group": (transverse.min("group"), none),
        }
    if cut.sync_exponent.notnull().any():
        found["Complete synchronization"] = (cut.sync_exponent, cut.sync_stderr)
    return found


def _scan_line(cut: Any, name: str) -> Figure:
    figure, (ax,) = panels(1, 1, 6.4, 3.4)
    curves, x = _exponents(cut), cut.sortby(name)
    for (label, pair), colour in zip(curves.items(), [*colours(len(curves))], strict=True):
        planes.exponent_curve(ax, name, *pair, DARK if label.startswith("Complete") else colour, label)
    planes.zero_line(
        ax, name, "largest transverse exponent", np.array([values.values for values, _ in curves.values()])
    )
    bands: list[tuple[str, Any, str, float]] = [
        ("chimera candidate", x.candidate.any("start"), ORANGE, 1),
        ("clusters merged or diverged", (x.status >= Status.merged).all("start"), GREY, 1),
    ]
    bands += [("certified chimera", x.verdict == Verdict.chimera, GREEN, 0.04)] if "verdict" in x else []
    values = x[name].values
    edges = np.r_[values[0], (values[1:] + values[:-1]) / 2, values[-1]]
    for label, where, colour, height in bands:
        if where.any():
            ax.stairs(
                height * where.values,
                edges,
                fill=True,
                color=colour,
                alpha=0.2 if height == 1 else 1,
                linewidth=0,
                label=label,
                transform=ax.get_xaxis_transform(),
            )
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _scan_point(cut: Any) -> Figure:
    figure, (ax,) = panels(1, 1, 4.6, 3.0)
    curves = _exponents(cut)
    for at, (values, stderr) in enumerate(curves.values()):
        ax.errorbar(values.values, np.full(values.size, at), xerr=3 * stderr.values, fmt="o", color=BLUE, markersize=3)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set(yticks=range(len(curves)), yticklabels=list(curves), xlabel="largest transverse exponent")
    return figure


def _scan_planes(axes: list[str], cuts: list[tuple[dict[str, float], Any]]) -> Figure:
    maps = [{label: values.min("start") for label, (values, _) in _exponents(cut).items()} for _, cut in cuts]
    titles = list(dict.fromkeys(label for one in maps for label in one))
    extra = 1 + ("verdict" in cuts[0][1])
    count = len(titles) + extra
    columns = count if len(cuts) > 1 else 2 if count == 4 else 3
    figure, grid = panels(count * len(cuts), columns, *((3.3, 2.8) if len(cuts) == 1 else (2.7, 2.3)))
    scale = planes.exponent_scale(
        np.concatenate([[], *(values.values.ravel() for one in maps for values in one.values())])
    )
    entries: dict[str, str] = {}
    for row, ((fixed, cut), found) in enumerate(zip(cuts, maps, strict=True)):
        here, note = grid[row * count : (row + 1) * count], f"\n{values_text(fixed)}" * bool(fixed)
        for ax, title in zip(here, titles, strict=False):
            if title in found:
                mesh = planes.exponent_map(ax, found[title], axes, scale)
            ax.set_title(title + note)
        categories = [("Phase diagram", _phases(cut), _PHASES), ("Certified verdict", cut.get("verdict"), _VERDICTS)][
            :extra
        ]
        for ax, (title, codes, palette) in zip(here[len(titles) :], categories, strict=True):
            planes.category_map(ax, codes, axes, list(palette.values()))
            ax.set_title(title + note)
            entries |= {label: colour for at, (label, colour) in enumerate(palette.items()) if (codes == at).any()}
    if titles:
        figure.colorbar(
            mesh,
            ax=grid,
            label="largest transverse exponent (grey: merged or diverged)",
            extend="both",
            shrink=0.8 if len(grid) > 3 else 1,
            aspect=35,
        )
    legend_below(figure, {label: colour for label, colour in (_PHASES | _VERDICTS).items() if label in entries})
    return figure


def _pattern_map(axes: list[str], fixed: dict[str, float], cut: Any) -> Figure:
    """Where each pattern is stable from some start."""
    stable = cut.stable.any("start")
    totals = stable.sum([dim for dim in stable.dims if dim != "pattern"]).values
    chosen = np.sort(np.argsort(-totals, kind="stable")[: _MAPPED_PATTERNS * (1 if len(axes) == 2 else 2)])
    labels = [
        text(" | ".join(part for part in one.split("|") if " " in part) or "only singletons", 30)
        for one in cut.pattern_clusters.values[chosen]
    ]
    codes = (2 - stable.astype(int) * 2 - (~stable & (cut.status < Status.merged).any("start"))).isel(pattern=chosen)
    palette = {"stable": BLUE, "unstable": PALE, "clusters merged or diverged": LIGHT}
    if len(axes) == 2:
        figure, grid = panels(len(chosen), 4 if len(chosen) != 10 else 5, 2.2, 2.0)
        for at, ax in enumerate(grid):
            planes.category_map(ax, codes.isel(pattern=at), axes, list(palette.values()))
            ax.set_title(labels[at])
    else:
        figure, (ax,) = panels(1, 1, 6.6, 1.0 + 0.22 * len(chosen))
        if not axes:
            codes, axes = codes.expand_dims(at=[0.0]), ["at"]
        name = axes[0]
        codes = codes.swap_dims({codes[name].dims[0]: name}).sortby(name).assign_coords(pattern=np.arange(len(chosen)))
        planes.category_map(ax, codes, [name, "pattern"], list(palette.values()))
        ax.set(yticks=range(len(chosen)), yticklabels=labels, ylabel="", ylim=(len(chosen) - 0.5, -0.5))
    if fixed or len(chosen) < len(totals):
        figure.suptitle(
            f"The {len(chosen)} of {len(totals)} patterns that are stable most widely. {values_text(fixed)}", fontsize=9
        )
    legend_below(figure, palette)
    return figure


def scan(result: Any) -> Figure:
    axes, cuts = planes.slices(planes.thinned(result))
    if "pattern" in result.dims:
        return _pattern_map(axes, *cuts[len(cuts) // 2])
    if len(axes) == 2:
        return _scan_planes(axes, cuts)
    return _scan_line(cuts[0][1], axes[0]) if axes else _scan_point(cuts[0][1])


def msf(result: Any) -> Figure:
    axes, cuts = planes.slices(planes.thinned(result.drop_vars("zeros", errors="ignore")))
    figure, grid = panels(len(cuts), 2, 4.8, 3.3)
    for ax, (fixed, cut) in zip(grid, cuts, strict=True):
        ax.set_title(values_text(fixed))
        if len(axes) == 2:
            mesh = planes.exponent_map(ax, cut.exponent, axes, planes.exponent_scale(cut.exponent.values))
            if cut.exponent.min() < 0 < cut.exponent.max():
                ax.contour(
                    cut[axes[0]],
                    cut[axes[1]],
                    cut.exponent.transpose(axes[1], axes[0]).clip(-1e3),
                    [0],
                    colors="black",
                    linewidths=0.8,
                )
            figure.colorbar(mesh, ax=ax, label="master stability function", extend="both")
        elif axes:
            planes.exponent_curve(ax, axes[0], cut.exponent, cut.exponent_stderr, BLUE, "")
            planes.zero_line(ax, axes[0], "master stability function", cut.exponent.values)
            for zero in result.zeros.values.ravel()[:8] if "zeros" in result else ():
                ax.plot(zero, 0, "o", color=RED, markersize=4)
                ax.annotate(f"{zero:.3g}", (zero, 0), (4, 5), textcoords="offset points", color=RED)
        else:
            ax.errorbar(cut.alpha, cut.exponent, 3 * cut.exponent_stderr, fmt="o", color=BLUE)
            planes.zero_line(ax, "alpha", "master stability function", cut.exponent.values[None])
    return figure


def ensemble(result: Any) -> Figure:
    figure, grid = panels(3 + ("status" in result), 2 if "status" in result else 3, 3.2, 2.6)
    grid[0].hist(result.log10_order.values, bins=20, color=BLUE)
    grid[0].set(xlabel="log10 of the group's order", ylabel="graphs")
    for ax, name, label in ((grid[1], "nontrivial_clusters", "nontrivial clusters"), (grid[2], "isc_sets", "ISC sets")):
        ax.bar(*np.unique(result[name].values, return_counts=True), color=BLUE)
        ax.set(xlabel=label, ylabel="graphs")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if "status" not in result:
        return figure
    ax, result = grid[3], planes.thinned(result)
    stable = ((result.transverse_max < 0) & (result.status < Status.merged)).any("start")
    shares = result.drop_dims(["graph", "start"]).assign(
        share=stable.sum("graph") / max(1, int((result.nontrivial_clusters > 0).sum()))
    )
    axes, cuts = planes.slices(shares)
    fixed, cut = cuts[len(cuts) // 2]
    label = "share of symmetric graphs\nwith all clusters stable"
    ax.set_title(values_text(fixed))
    if len(axes) == 2:
        figure.colorbar(planes.draw(ax, cut.share, axes, cmap="Blues", vmin=0, vmax=1), ax=ax, label=label)
    elif axes:
        ax.plot(cut.sortby(axes[0])[axes[0]], cut.sortby(axes[0]).share, color=BLUE)
        ax.set(xlabel=symbol(axes[0]), ylabel=label, ylim=(-0.03, 1.03))
    else:
        values = result.transverse_max.values
        ax.hist(values[np.isfinite(values)], bins=30, color=BLUE)
        ax.set(xlabel="largest transverse exponent", ylabel="runs")
    return figure
