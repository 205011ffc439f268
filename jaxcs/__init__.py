"""Cluster synchronization and chimera states in oscillator networks, in batches on CPU or GPU."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxcs.analyses.report import Report
from jaxcs.api import (
    bench,
    certify,
    decompose,
    devices,
    ensemble,
    load,
    msf,
    patterns,
    plot,
    read_network,
    scan,
    search,
    simulate,
    stability,
)
from jaxcs.api import symmetry as _symmetry
from jaxcs.config import read_config
from jaxcs.errors import InputError, LimitError
from jaxcs.version import __version__

if TYPE_CHECKING:
    from jaxcs.dynamics.fastmath import cos, sin
    from jaxcs.dynamics.model import Model
    from jaxcs.dynamics.pure import step, tangent_step

# The first import of a subpackage binds its name here, so it has to come before the function takes that name.
importlib.import_module("jaxcs.symmetry")
symmetry = _symmetry

_NEED_JAX = {"Model": "model", "cos": "fastmath", "sin": "fastmath", "step": "pure", "tangent_step": "pure"}
__all__ = [
    "InputError",
    "LimitError",
    "Model",
    "Report",
    "__version__",
    "bench",
    "certify",
    "cos",
    "decompose",
    "devices",
    "ensemble",
    "load",
    "msf",
    "patterns",
    "plot",
    "read_config",
    "read_network",
    "scan",
    "search",
    "simulate",
    "sin",
    "stability",
    "step",
    "symmetry",
    "tangent_step",
]


def __getattr__(name: str) -> Any:
    if name not in _NEED_JAX:
        raise AttributeError(f"module 'jaxcs' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxcs.dynamics.{_NEED_JAX[name]}"), name)


def __dir__() -> list[str]:
    return __all__
