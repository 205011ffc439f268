"""The public functions around the analyses: results, figures, and what is installed."""

import os
from typing import TYPE_CHECKING, Any

from jaxcs.api.exponents import scan
from jaxcs.config import ready_configs
from jaxcs.errors import unknown
from jaxcs.keywords import in_python
from jaxcs.report import Record, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset


@in_python
def load(path: str | os.PathLike[str]) -> "Dataset | Report":
    """A saved .nc or .zarr result, as the function that made it returned it.

    >>> _ = jaxcs.symmetry("petersen", output="petersen.nc")
    >>> jaxcs.load("petersen.nc").nodes
    10
    """
    from jaxcs.results import storage

    return storage.load(path)


@in_python
def plot(
    result: Any, output: str | os.PathLike[str] | None = None, *, panel: str | None = None, ax: "Axes | None" = None
) -> "Figure":
    """The figure of a result or of a saved one, written to `output` if that is given.

    Args:
        result: of any analysis, or the path of a saved one.
        output: a .png, .pdf or .svg file.
        panel: only this one, at the width of a journal's column. An unknown name lists those that the result has.
        ax: draw the panel, or else the first, on these axes.

    >>> run = jaxcs.simulate("ring:6,2", set={"sigma": -0.55, "beta": 4.3}, steps=500)
    >>> jaxcs.plot(run, panel="snapshot").axes[0].get_xlabel()
    'node'
    """
    from jaxcs.results.plots import figures

    return figures.plot(load(result) if isinstance(result, str | os.PathLike) else result, output, panel, ax)


def devices() -> Report:
    """What JAX will run on.

    >>> jaxcs.devices().cores > 0
    True
    """
    from jaxcs.batch.devices import survey

    return Report(survey())


@in_python
def bench(quick: bool = False, device: str = "auto") -> Report:
    """Time `scan` on this machine against plain JAX, Numba and C, on equal work. It takes about a minute.

    On a GPU it also compares the results with the CPU's. `quick` is a small version, to see that it runs.
    """
    from jaxcs.benchmark.scan import compare

    return compare(scan, quick, device)


def models() -> Report:
    """The built-in models, with their variables and parameters.

    >>> jaxcs.models().models[1].parameters
    {'sigma': None, 'r': 4.0}
    """
    from jaxcs.dynamics.builtin import MODELS

    return Report(
        models=[
            Record(name=name, kind=one.kind, variables=list(one.names), coupling=one.coupling, parameters=one.defaults)
            for name, one in MODELS.items()
        ]
    )


@in_python
def configs(name: str | None = None) -> Report:
    """The ready studies that `read_config` takes by name, each with its `text`; or only the one that is named.

    >>> "six-node-plane" in [one.name for one in jaxcs.configs().configs]
    True
    """
    ready = ready_configs()
    if name is not None and name not in ready:
        raise unknown("config", name, ready)
    texts = {key: path.read_text() for key, path in ready.items() if name in (None, key)}
    return Report(
        configs=[Record(name=key, summary=text.splitlines()[0].lstrip("# "), text=text) for key, text in texts.items()]
    )
