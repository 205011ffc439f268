"""Choose a result's figure, and write it."""

import os
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from jaxcs.errors import InputError
from jaxcs.results.outputs import FIGURE_SUFFIXES, check_path, replacing
from jaxcs.results.plots import scans, states, structure
from jaxcs.results.plots.style import RC

_FIGURES = {
    function.__name__: function
    for function in (
        *(structure.symmetry, structure.patterns, structure.decompose),
        *(scans.scan, scans.msf, scans.ensemble),
        *(states.stability, states.simulate, states.certify, states.search),
    )
}


def plot(result: Any, output: str | os.PathLike[str] | None, panel: Any = None, ax: Any = None) -> Figure:
    command = getattr(result, "attrs", {}).get("command")
    if command not in _FIGURES:
        raise InputError("`plot` takes the result of an analysis, or the path of a saved one.")
    path = check_path(output, FIGURE_SUFFIXES) if output else None
    with matplotlib.rc_context(RC):
        figure = _FIGURES[command](result)
        if path:
            with replacing(path) as part:
                figure.savefig(part)
    return figure
