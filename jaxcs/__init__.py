"""Cluster synchronization and chimera states in oscillator networks, in batches on CPU or GPU."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxcs.api.chimeras import certify, design, search
from jaxcs.api.exponents import ensemble, msf, scan, stability
from jaxcs.api.states import simulate, sweep
from jaxcs.api.structure import decompose, patterns, read_network, reduce, symmetry
from jaxcs.api.tools import bench, configs, devices, load, models, plot
from jaxcs.config import read_config
from jaxcs.errors import InputError, LimitError
from jaxcs.report import Report
from jaxcs.version import __version__

if TYPE_CHECKING:
    from jaxcs.codes import Status
    from jaxcs.core import Exponents, exponents
    from jaxcs.dynamics.model import Model
    from jaxcs.dynamics.system import Coupling, NetworkSystem
    from jaxcs.engine.reduced import Reduced
    from jaxcs.kernels.elementary import cos, sin
    from jaxcs.steps import step, tangent_step

# These need NumPy or JAX, so they are imported on first use.
_LATER = {
    "codes": ("Status",),
    "core": ("Exponents", "exponents"),
    "dynamics.model": ("Model",),
    "dynamics.system": ("Coupling", "NetworkSystem"),
    "engine.reduced": ("Reduced",),
    "kernels.elementary": ("cos", "sin"),
    "steps": ("step", "tangent_step"),
}

__all__ = [
    "Coupling",
    "Exponents",
    "InputError",
    "LimitError",
    "Model",
    "NetworkSystem",
    "Reduced",
    "Report",
    "Status",
    "__version__",
    "bench",
    "certify",
    "configs",
    "cos",
    "decompose",
    "design",
    "devices",
    "ensemble",
    "exponents",
    "load",
    "models",
    "msf",
    "patterns",
    "plot",
    "read_config",
    "read_network",
    "reduce",
    "scan",
    "search",
    "simulate",
    "sin",
    "stability",
    "step",
    "sweep",
    "symmetry",
    "tangent_step",
]


def __getattr__(name: str) -> Any:
    for module, names in _LATER.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxcs.{module}"), name)
    raise AttributeError(f"module 'jaxcs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
