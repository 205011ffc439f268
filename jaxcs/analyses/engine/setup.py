"""The settings of a run that decide its equations and its length."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxcs.batch.run import Run
from jaxcs.batch.space import Space
from jaxcs.dynamics.builtin import MODELS
from jaxcs.dynamics.equations import Equations
from jaxcs.dynamics.loading import to_model
from jaxcs.dynamics.model import Model
from jaxcs.errors import InputError
from jaxcs.networks.naming import Clusters
from jaxcs.networks.network import Network
from jaxcs.symmetry.decomposition import Decomposition

SEGMENTS = 20
FLOW_FACTOR = 5  # A flow's default runs are this many times as long as a map's, in steps.
_RESERVED = {"point", "start", "group", "pattern", "graph", "time", "node", "variable", "state", "status", "margin"}


class Timing(NamedTuple):
    steps: int
    transient: int
    segments: int = SEGMENTS

    @property
    def marks(self) -> np.ndarray:
        """The end of the transient, and those of the segments whose means give the standard error."""
        count = min(self.segments, self.steps)
        return np.array([self.transient + self.steps * at // count for at in range(count + 1)])

    @property
    def total(self) -> int:
        return self.steps + self.transient


@dataclass(frozen=True)
class Setup:
    equations: Equations
    coupling: str
    dt: float  # 1 for a map.
    seed: int
    dtype: str
    wide: bool  # Whether the loop has the GPU's shape.
    diffusive: bool  # Whether equal nodes exchange nothing, which admits more patterns.
    remote_threads: int = 0  # Those of a Dask cluster, if there is one.

    @staticmethod
    def of(options: Mapping[str, Any], run: Run, more: Mapping[str, float | None] | None = None) -> tuple[Setup, Space]:
        """Check the model and its parameters, `more` among them, and note in `run` what they came to."""
        model = to_model(options["model"])
        coupling = options["coupling"] or model.coupling
        if model.kind == "map" and (options["dt"] or options.get("check_dt")):
            raise InputError(f"Model {model.name!r} is a map, so it has no time step. Leave out --dt and --check-dt.")
        equations = Equations(model, model.coupled(options["component"]), coupling == "difference")
        dt = 1.0 if model.kind == "map" else options["dt"] or model.dt
        if taken := [
            name for name in model.parameters if name in _RESERVED or (name in (more or {}) and name != "sigma")
        ]:
            raise InputError(f"jaxcs uses the name {taken[0]!r} itself here. Rename that parameter of the model.")
        space = Space(options["set"] or {}, model.defaults | dict(more or {}), options.get("samples"), options["seed"])
        diffusive = coupling == "laplacian" or (coupling == "difference" and equations.vanishes(space.probes()))
        run.shipped += [model.F, model.H, model.gain]
        if run.output is not None and model not in MODELS.values():
            run.identity["equations"] = model.fingerprint()
        run.resolved |= {"coupling": coupling} | ({"dt": dt} if model.kind == "flow" else {})
        wide = options["loop"] == "gpu" or (options["loop"] == "auto" and not run.device.startswith("cpu"))
        remote = run.workers.count if run.is_remote and run.device else 0
        return Setup(equations, coupling, dt, options["seed"], options["precision"], wide, diffusive, remote), space

    @property
    def model(self) -> Model:
        return self.equations.model

    @property
    def is_flow(self) -> bool:
        return self.model.kind == "flow"

    @property
    def noise(self) -> float:
        """Enough to keep rounding from locking nodes together, or an orbit into a short cycle."""
        return 1e-12 if self.dtype == "float64" else 1e-6

    def in_float64(self) -> Setup:
        return replace(self, dtype="float64")

    def length(self, steps: int) -> int:
        """A default number of steps, given that for a map."""
        return steps * FLOW_FACTOR if self.is_flow else steps

    def timing(self, options: Mapping[str, Any], run: Run, steps: int) -> Timing:
        """The user's run length, or `steps` after a transient that is a tenth as long, from 1,000 steps."""
        chosen = options["steps"] or steps
        transient = options["transient"]
        timing = Timing(chosen, max(self.length(1_000), min(steps, chosen) // 10) if transient is None else transient)
        run.resolved |= {"steps": timing.steps, "transient": timing.transient}
        return timing

    def decomposition(self, network: Network, clusters: Clusters) -> Decomposition:
        return Decomposition(network, clusters, self.coupling, self.diffusive)
