"""Lay a result's panels out as a figure, or draw one of them alone, and write it."""

import math
import os
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jaxcs.errors import InputError, unknown
from jaxcs.results.outputs import FIGURE_SUFFIXES, check_path, replacing
from jaxcs.results.plots import reports, runs, scans, structure
from jaxcs.results.plots.style import COLUMN, DARK, RC, Sheet

_SHEETS = {
    function.__name__: function
    for function in (
        *(structure.symmetry, structure.patterns, structure.decompose),
        *(scans.scan, scans.msf, scans.ensemble),
        *(runs.simulate, runs.sweep),
        *(reports.stability, reports.design, reports.certify, reports.search),
    )
}


def _legend(owner: Any, entries: dict[str, Any], width: float, **place: Any) -> None:
    handles = [Patch(facecolor=colour, edgecolor=DARK, linewidth=0.4, label=label) for label, colour in entries.items()]
    if handles:
        across = max(1, int(width / (0.4 + 0.06 * max(map(len, entries)))))
        owner.legend(handles=handles, ncols=min(across, len(handles)), handlelength=1.2, columnspacing=1, **place)


def _figure(sheet: Sheet, names: list[str], size: tuple[float, float]) -> Figure:
    columns = min(len(names), sheet.columns or (2 if len(names) == 4 else 3))
    rows, entries = math.ceil(len(names) / columns), dict[str, Any]()
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.3), layout="constrained")
    for at, name in enumerate(names, 1):
        entries |= sheet.panels[name](figure.add_subplot(rows, columns, at)) or {}
    _legend(figure, entries, figure.get_figwidth(), loc="outside lower center")
    if sheet.title and len(names) > 1:
        figure.suptitle(sheet.title, fontsize=10)
    return figure


def plot(result: Any, output: str | os.PathLike[str] | None, panel: str | None = None, ax: Any = None) -> Figure:
    command = getattr(result, "attrs", {}).get("command")
    if command not in _SHEETS:
        raise InputError("`plot` takes the result of an analysis, or the path of a saved one.")
    path = check_path(output, FIGURE_SUFFIXES) if output else None
    with matplotlib.rc_context(RC if ax is None else {}):
        sheet = _SHEETS[command](result)
        if panel is not None and panel not in sheet.panels:
            raise unknown("panel", panel, sheet.panels)
        if ax is not None:
            figure = ax.get_figure(root=True)
            entries = sheet.panels[panel or next(iter(sheet.panels))](ax) or {}
            _legend(
                ax, entries, ax.bbox.width / figure.dpi, loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False
            )
        elif panel is not None:
            figure = _figure(sheet, [panel], COLUMN)
        else:
            figure = _figure(sheet, [name for name in sheet.panels if name not in sheet.spare], sheet.size)
        if path:
            with replacing(path) as part:
                figure.savefig(part)
    return figure  # type: ignore[no-any-return]
