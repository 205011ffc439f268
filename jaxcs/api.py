"""The public functions. Each takes its settings as keywords, named like the flags; options.py has them all.

A network is a family name, a path, a networkx graph, or a NumPy or SciPy matrix.
Nothing heavy is imported until a function runs, which keeps `jaxcs --help` quick.
"""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Unpack

from jaxcs import options
from jaxcs.analyses.report import Report
from jaxcs.options import Coherent, Pattern
from jaxcs.settings import checked, settings_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

    from jaxcs.networks.network import Network


def _run(function: Callable[..., Any], network: Any, settings: Mapping[str, Any], **more: Any) -> Any:
    values = checked(settings_of(function), {**settings, **more})
    from jaxcs.pipeline import run_command

    return run_command(function.__name__, network, values)


def symmetry(network: Any, **settings: Unpack[options.Symmetry]) -> Report:
    """The automorphism group: its order, its orbits and the factors of its geometric decomposition."""
    return _run(symmetry, network, settings)


def patterns(network: Any, **settings: Unpack[options.Patterns]) -> Report:
    """The candidate cluster patterns, coarsest first, each with its ISCs and ISC sets."""
    return _run(patterns, network, settings)


def decompose(network: Any, pattern: Pattern = None, **settings: Unpack[options.Decompose]) -> Report:
    """A pattern's quotient, its ISCs and ISC sets, and their transverse eigenvalues. A saved result has U and B."""
    return _run(decompose, network, settings, pattern=pattern)


def stability(network: Any, pattern: Pattern = None, **settings: Unpack[options.Stability]) -> Report:
    """Every transverse Lyapunov exponent of a pattern at one point, with standard errors."""
    return _run(stability, network, settings, pattern=pattern)


def scan(network: Any, pattern: Pattern = None, **settings: Unpack[options.Scan]) -> "Dataset":
    """Each group's largest transverse exponent over grids and samples. The pattern 'all' scans every class."""
    return _run(scan, network, settings, pattern=pattern)


def simulate(network: Any, pattern: Pattern = None, **settings: Unpack[options.Simulate]) -> "Dataset":
    """Run the full network with a little noise, and find its clusters and their basins.

    Without a pattern every node starts by itself.
    """
    return _run(simulate, network, settings, pattern=pattern)


def certify(network: Any, coherent: Coherent = None, **settings: Unpack[options.Certify]) -> Report:
    """Decide, by numerical evidence, whether a cluster is the coherent part of a chimera."""
    return _run(certify, network, settings, coherent=coherent)


def search(network: Any, coherent: Coherent = None, **settings: Unpack[options.Search]) -> Report:
    """Find certified chimeras within ranges of the parameters, best margin first."""
    return _run(search, network, settings, coherent=coherent)


def ensemble(network: Any, **settings: Unpack[options.Ensemble]) -> "Dataset":
    """Symmetry and stability of many graphs: a random family, a graph6 file, or an iterable of graphs."""
    return _run(ensemble, network, settings)


def msf(**settings: Unpack[options.Msf]) -> "Dataset":
    """The master stability function over `alpha` (and `alpha_imag`), with its zeros."""
    return _run(msf, None, settings)


def read_network(source: Any, **settings: Unpack[options.Reading]) -> "Network":
    """A network as jaxcs reads it, with its `matrix` and `labels`. A result, or an ensemble's row, gives its own."""
    from jaxcs.pipeline import read

    return read(source, checked(settings_of(read_network), settings))


def load(path: str | os.PathLike[str]) -> "Dataset | Report":
    """A saved .nc or .zarr result, as the function that made it returned it."""
    from jaxcs.results import storage

    return storage.load(path)


def plot(result: Any, output: str | os.PathLike[str] | None = None) -> "Figure":
    """The figure of a result or of a saved one, written to `output` if that is given."""
    from jaxcs.results.plots import figures

    return figures.plot(load(result) if isinstance(result, str | os.PathLike) else result, output)


def devices() -> Report:
    """What JAX will run on."""
    from jaxcs.batch.devices import survey

    return Report(survey())


def bench(quick: bool = False, device: str = "auto") -> Report:
    """Time `scan` on this machine against plain JAX, Numba and C, on equal work."""
    from jaxcs.benchmark.scan import compare

    return compare(scan, quick, device)


for _function in (
    symmetry,
    patterns,
    decompose,
    stability,
    scan,
    simulate,
    certify,
    search,
    ensemble,
    msf,
    read_network,
):
    _lines = (f"        {name}: {one.field.description}\n" for name, one in settings_of(_function).items())
    _function.__doc__ = f"{(_function.__doc__ or '').rstrip()}\n\n    Settings:\n{''.join(_lines)}"
