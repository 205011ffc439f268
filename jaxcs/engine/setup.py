"""A system on its network, with the points at which it is to run, checked and ready for any analysis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcs.batch.space import Space
from jaxcs.dynamics.delays import Delay
from jaxcs.dynamics.equations import Equations
from jaxcs.dynamics.functions import NodeFunction
from jaxcs.dynamics.loop import Loop, Observer
from jaxcs.dynamics.model import Model
from jaxcs.dynamics.noise import GUARD
from jaxcs.dynamics.reduction import Reduction, reduce_to
from jaxcs.dynamics.system import Coupling, NetworkSystem
from jaxcs.errors import InputError, log
from jaxcs.expressions import Expression, formula, free_names
from jaxcs.kernels.batched import Target, batched
from jaxcs.kernels.formulas import Formulas
from jaxcs.networks import nodes
from jaxcs.networks.naming import Clusters
from jaxcs.networks.network import Network
from jaxcs.settings import Description, Numerics
from jaxcs.structure.decomposition import Decomposition
from jaxcs.structure.partitions import is_equitable

SEGMENTS = 20
FLOW_FACTOR = 5  # A flow's default runs are this many times as long as a map's, in steps.
_PROBES = 4096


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

    @property
    def resolved(self) -> dict[str, Any]:
        return {"steps": self.steps, "transient": self.transient}


def system_of(network: Network, described: Description) -> NetworkSystem:
    """What a layer leaves out it takes from the first."""
    first = {"coupling": described.coupling, "component": described.component, "delay": described.delay}
    tables = list(described.layers or ())
    if len(tables) >= len(network.layers):
        raise InputError("More layers are described than the network has. Give each its network.")
    tables = [described.first_layer or {}, *[{}] * (len(network.further) - len(tables)), *tables]
    couplings = [
        Coupling(matrix, one.get("H"), one["coupling"], one.get("strength"), one["delay"], one["component"])
        for matrix, one in zip(network.layers, (first | table for table in tables), strict=True)
    ]
    node_set = {name: nodes.listed(name, given, network) for name, given in (described.node_set or {}).items()}
    return NetworkSystem(described.model, couplings, nodes.types_of(network, described.types), node_set)


@dataclass(frozen=True)
class _AtZero:
    function: NodeFunction

    def __call__(self, _: Any, params: Any) -> Any:
        return self.function((0 * params["t"],) * self.function.dimension, params)


def _vanishes(function: NodeFunction, params: Mapping[str, np.ndarray]) -> list[bool]:
    """For each component, whether H(0) = 0 at all of these points, and for any value of what they leave open."""
    count = max(32, *map(np.size, params.values()))
    given = nodes.generic_values(function.names) | dict(params)
    with jax.enable_x64(True):
        points = {name: np.resize(given[name], count).astype(float) for name in function.names}
        return [
            bool(abs(one).max() < 1e-14) for one in batched(_AtZero(function), (), points, Target(True, 1, 24, False))
        ]


@dataclass(frozen=True, eq=False)
class Setup:
    network: Network  # With the colours that types and node parameters give.
    system: NetworkSystem
    equations: Equations
    space: Space
    numerics: Numerics
    diffusive: tuple[bool, ...]  # For each layer, whether equal nodes exchange nothing, which admits more patterns.
    substeps: int = 1  # Steps of the time loop to one of the user's.

    @staticmethod
    def of(network: Network, system: NetworkSystem, numerics: Numerics, more: Mapping[str, float | None] = {}) -> Setup:
        """`system` is completed. `more` are an analysis's own parameters, and the names in its formulas."""
        model, given = system.models[0], numerics.set or {}
        if model.kind == "map" and numerics.dt:
            raise InputError(f"Model {model.name!r} is a map, so it has no time step. Leave out --dt.")
        system, defaults = system.defaults(given)
        added = {name: value for name, value in more.items() if value is not None or name not in defaults}
        space = Space(given, defaults | added, numerics.samples, numerics.seed)
        return Setup.on(network, system, space, numerics)

    @staticmethod
    def on(
        network: Network, system: NetworkSystem, space: Space, numerics: Numerics, whole_steps: bool = True
    ) -> Setup:
        """Without `whole_steps`, a map's delay is rounded."""
        couplings = [
            replace(one, delay=_settled(one.delay, space, whole_steps and system.models[0].kind == "map"))
            for one in system.couplings
        ]
        system = replace(system, couplings=couplings)
        equations = Equations.of(system, _delays(system, space, numerics.dt or system.models[0].dt))
        diffusive = []
        for coupling, layer in zip(couplings, equations.layers, strict=True):
            cancels = coupling.kind == "laplacian"
            if coupling.kind == "difference" and not layer.delay:
                params = {k: v for k, v in space.extremes(_PROBES, equations.used).items() if k not in system.node_set}
                cancels = all(
                    zero[sent] for zero in (_vanishes(one, params) for one in layer.outputs) for sent, _ in layer.pairs
                )
            diffusive.append(cancels and not layer.delay)
        _notice_clocks(system, equations)
        return Setup(network, system, equations, space, numerics, tuple(diffusive)).with_nodes(network, system)

    def with_nodes(self, network: Network, system: NetworkSystem) -> Setup:
        """The same equations on another network."""
        names = set().union(*(one.names for one in system.node_set.values()))
        params = self.space.extremes(max(64, min(_PROBES, 2**22 // network.size)), names) if names else {}
        return replace(self, network=nodes.coloured(network, system.types, system.node_set, params), system=system)

    def for_network(self, network: Network, described: Description) -> Setup:
        """With the types and node parameters that the description gives this one."""
        own = system_of(network, replace(described, layers=None)) if described.types or described.node_set else None
        system = replace(
            self.system,
            couplings=[
                replace(one, matrix=matrix) for one, matrix in zip(self.system.couplings, network.layers, strict=True)
            ],
        )
        if own is not None:
            system = (
                replace(system, types=own.types, node_set=own.node_set).completed().defaults(self.numerics.set or {})[0]
            )
        return self.with_nodes(network, system)

    def refined(self, factor: int) -> Setup:
        """With each step divided so many times more."""
        delays = _delays(self.system, self.space, self.dt / (self.substeps * factor))
        layers = tuple(one._replace(delay=delay) for one, delay in zip(self.equations.layers, delays, strict=True))
        return replace(self, equations=replace(self.equations, layers=layers), substeps=self.substeps * factor)

    def in_float64(self) -> Setup:
        return replace(self, numerics=replace(self.numerics, precision="float64"))

    @property
    def model(self) -> Model:
        """The first type's, whose kind, variables and angles all share."""
        return self.system.models[0]

    @property
    def is_flow(self) -> bool:
        return self.equations.is_flow

    @property
    def is_delayed(self) -> bool:
        return any(one.delay for one in self.equations.layers)

    @property
    def longest_delay(self) -> int:
        """In the user's steps."""
        return (
            max(one.delay.length if one.delay else 0 for one in self.equations.layers)
            // (1 + self.is_flow)
            // self.substeps
        )

    @property
    def dt(self) -> float:
        """The time that one of the user's steps takes."""
        return self.numerics.dt or min(one.dt for one in self.system.models) if self.is_flow else 1.0

    @property
    def dtype(self) -> str:
        return self.numerics.precision

    @property
    def noise(self) -> float:
        return GUARD[self.dtype]

    @property
    def resolved(self) -> dict[str, Any]:
        """What the settings that were left open came to."""
        return {"coupling": self.system.couplings[0].kind} | ({"dt": self.dt} if self.is_flow else {})

    def loop(self, observer: Observer | None = None) -> Loop:
        model = self.model
        box = tuple(
            None if angle else tuple(ends) for ends, angle in zip(model.box.tolist(), model.is_angle, strict=True)
        )
        return Loop(self.equations, box, tuple(model.scales.tolist()), observer)

    def length(self, steps: int) -> int:
        """A default number of steps, given that for a map."""
        return steps * FLOW_FACTOR if self.is_flow else steps

    def timing(self, steps: int, tenth: bool = True) -> Timing:
        """The user's run length, or `steps` after a transient of a tenth of that, from 1,000 steps and ten delays."""
        chosen, transient = self.numerics.steps or steps, self.numerics.transient
        usual = max(self.length(1_000), 10 * self.longest_delay, min(steps, chosen) // 10 * tenth)
        return Timing(chosen, usual if transient is None else transient)

    def decomposition(self, clusters: Clusters, network: Network | None = None) -> Decomposition:
        """The delayed Laplacian coupling takes its degrees from the quotient, so its matrix is A."""
        kinds = [
            "adjacency" if one.delay and one.kind == "laplacian" else str(one.kind) for one in self.system.couplings
        ]
        return Decomposition(network or self.network, clusters, kinds, self.diffusive)

    def reduce(
        self, whole: Decomposition, parallel: float = 1, leading: float | None = None, terms: Sequence[Any] = ()
    ) -> Reduction:
        found = reduce_to(self.system, self.equations, whole, leading, terms)
        found.add_parallel(self.equations, parallel)
        return found

    def synchronized(self, network: Network | None = None, terms: Sequence[Any] = ()) -> Reduction | None:
        """Complete synchronization, if the system has such a state."""
        network = network or self.network
        layers = zip(network.layers, self.diffusive, strict=True)
        if network.size < 2 or (network.colours is not None and np.ptp(network.colours)):
            return None
        if not all(is_equitable(one.tocoo(), np.zeros(network.size, np.int64), loose) for one, loose in layers):
            return None
        return self.reduce(self.decomposition((tuple(range(network.size)),), network), not self.is_flow, None, terms)


def _values(delay: Expression, space: Space) -> np.ndarray:
    return np.atleast_1d(delay(space.extremes(_PROBES, free_names(delay))))


def _settled(delay: Any, space: Space, whole: bool) -> Expression | None:
    """A delay that is the same at all points, as a number; and None if that is zero."""
    if delay is None:
        return None
    values = _values(delay, space)
    dims = {dim for name in free_names(delay) for dim in space.dims_of(name)}
    if whole and (broken := values[(abs(values - np.rint(values)) > 1e-9) & (values >= 0)]).size:
        if "point" not in dims:
            raise InputError(f"A map's delay is a whole number of steps, but --delay reaches {broken[0]:g}.")
        log.warning("A map's delay is a whole number of steps, so each sample of it is rounded.")
    return delay if dims or not np.isfinite(values[0]) else formula(values[0], "--delay") if values[0] else None


def _delays(system: NetworkSystem, space: Space, dt: float) -> list[Delay | None]:
    formulas: Iterable[Any] = (one.delay for one in system.couplings)
    return [
        one and Delay.of(one, _values(one, space), dt if system.models[0].kind == "flow" else None) for one in formulas
    ]


def _notice_clocks(system: NetworkSystem, equations: Equations) -> None:
    model, coupled = system.models[0], {target for layer in equations.layers for _, target in layer.pairs}
    if equations.is_flow and model.dimension > 1:
        for at, velocity in enumerate(equations.local[0].formulas(Formulas()) or ()):
            if at not in coupled and not any(name.isdecimal() for name in velocity.inputs):
                log.warning(
                    "The variable %s of model %r is a clock. Its zero exponent hides every negative transverse one. "
                    "Write the forcing with p.t, the time, in its place.",
                    model.names[at],
                    model.name,
                )
