"""A system on its network, with the points at which it is to run, checked and ready for any analysis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcs.batch.space import Space
from jaxcs.dynamics import diffusive, mixed_types
from jaxcs.dynamics.delays import Delay
from jaxcs.dynamics.equations import Equations, Layer
from jaxcs.dynamics.loop import Loop
from jaxcs.dynamics.model import Model
from jaxcs.dynamics.motion import Observer
from jaxcs.dynamics.noise import GUARD
from jaxcs.dynamics.reduction import Reduction, reduce_to
from jaxcs.dynamics.system import Coupling, NetworkSystem, model_numbers
from jaxcs.errors import InputError, log
from jaxcs.expressions import Expression, formula, plain_name
from jaxcs.kernels.formulas import Formulas
from jaxcs.networks import nodes
from jaxcs.networks.naming import Clusters
from jaxcs.networks.network import Network
from jaxcs.settings import Description, Numerics
from jaxcs.structure.decomposition import Decomposition
from jaxcs.structure.partitions import is_equitable

SEGMENTS = 20
_GOLDEN = (5**0.5 - 1) / 2
_SHIFTED_BY = 16  # Steps. Segments are shifted by multiples of it, so that a map's doubled cycles show no scatter.
FLOW_FACTOR = 5  # A flow's default runs are this many times as long as a map's, in steps.
WHOLE_WITHIN = 1e-9
_USUAL_STEPS = (1e-3, 1.0)
OPEN_DELAY = 1_000  # Steps, for a delay that will be traced and has no range.
_MOST_VALUES = 2**21  # At which formulas are looked at before a run. Beyond that each point is checked as it runs.
LEAST_SWING = 0.01  # Of a variable, over its size. Below that, float32's guard noise distorts its motion.
_NARROW_RANGE = 1e-4  # Of a variable's scale. The tolerances for equal nodes are a hundredth of that.
_TIMED_STEPS = 2**14  # After so many, float32 has the time wrong by a thousandth of a step.


class Timing(NamedTuple):
    steps: int
    transient: int
    segments: int = SEGMENTS

    @property
    def marks(self) -> np.ndarray:
        """The end of the transient, and those of the segments whose means give the standard error.

        Their lengths are near the golden ratio. Equal ones could keep time with a period, and hide its swing.
        """
        count = min(self.segments, self.steps)
        number = np.arange(count)
        shifts = ((number * _GOLDEN + 0.5) % 1 - 0.5) * self.steps / count
        starts = self.steps * number // count + _SHIFTED_BY * (shifts / _SHIFTED_BY).astype(int)
        return np.r_[self.transient + starts, self.total]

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
    tables = [described.first_layer or {}, *[{}] * (len(network.further) - len(tables)), *tables]
    couplings = [
        Coupling(matrix, one.get("H"), one["coupling"], one.get("strength"), one["delay"], one["component"])
        for matrix, one in zip(network.layers, (first | table for table in tables), strict=True)
    ]
    node_set = {name: nodes.listed(name, given, network) for name, given in (described.node_set or {}).items()}
    return NetworkSystem(described.model, couplings, nodes.types_of(network, described.types), node_set)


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
    def of(
        network: Network,
        system: NetworkSystem,
        numerics: Numerics,
        more: Mapping[str, float | None] = {},
        uses: Mapping[str, set[str]] = {},
        leaves_open: bool = False,
    ) -> Setup:
        """`system` is completed. `more` are an analysis's own parameters, and `uses` the names in its formulas.

        With `leaves_open`, parameters need no value yet, and any may get another.
        """
        model, given = system.models[0], numerics.set or {}
        if model.kind == "map" and numerics.dt:
            raise InputError(f"Model {model.name!r} is a map, so it has no time step. Leave out --dt.")
        system, defaults = system.defaults({plain_name(name) for name in given} | given.keys(), uses)
        added = {name: value for name, value in more.items() if defaults.get(name) is None}
        space = Space(given, defaults | added, numerics.samples, numerics.seed, leaves_open)
        for name in sorted(space.sources(given) & system.node_set.keys() - given.keys()):
            raise InputError(f"A --set formula uses {name}, which has a value for each node. Use another name.")
        if not leaves_open:
            system = _with_settled_delays(system, space, model.kind == "map")
        return Setup._checked(network, system, space, numerics)

    @staticmethod
    def at_point(network: Network, system: NetworkSystem, point: Mapping[str, float], numerics: Numerics) -> Setup:
        """For a point that a search of ranges has found, so a map's delay is rounded."""
        space = Space(point, dict.fromkeys(point))
        return Setup._checked(network, _with_settled_delays(system, space, False), space, numerics)

    @staticmethod
    def _checked(network: Network, system: NetworkSystem, space: Space, numerics: Numerics) -> Setup:
        dt = _time_step(system, numerics) if system.models[0].kind == "flow" else None
        equations = Equations.of(system, [_buffer(coupling.delay, space, dt) for coupling in system.couplings])
        each_layer = zip(system.couplings, equations.layers, strict=True)
        cancels = tuple(_cancels(system, coupling, layer, space) for coupling, layer in each_layer)
        _notice_clocks(system, equations)
        _notice_shared_names(system, equations)
        _notice_narrow_ranges(system)
        return Setup(network, system, equations, space, numerics, cancels).with_nodes(network, system)

    def with_nodes(self, network: Network, system: NetworkSystem) -> Setup:
        """The same equations on another network."""
        names = set().union(*(values.all_names for values in system.node_set.values()))
        params = _every_value(self.space, names, max(64, _MOST_VALUES // network.size)) if names else {}
        is_open = bool(self.space.sources(names).intersection(self.space.open))
        coloured = nodes.coloured(network, system.types, system.node_set, params, is_open)
        return replace(self, network=coloured, system=system)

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
                replace(system, types=own.types, node_set=own.node_set)
                .completed()
                .defaults(set(self.numerics.set or {}))[0]
            )
        return self.with_nodes(network, system)

    def divided(self, parts: int) -> Setup:
        """With each of the user's steps in so many parts, which is a multiple of the present number."""
        equations = self.equations.with_delays(lambda delay: delay.divided(parts // self.substeps))
        return replace(self, equations=equations, substeps=parts)

    @property
    def rounds_off_swing(self) -> bool:
        """Whether a variable's range of starts is too narrow beside its offset for the precision."""
        box = np.concatenate([model.box for model in self.system.models])
        is_offset = (np.ptp(box, axis=1) > 0) & (np.ptp(box, axis=1) < LEAST_SWING * abs(box).max(axis=1))
        return self.dtype == "float32" and bool(is_offset.any())

    def has_digits_for(self, steps: int) -> bool:
        """Whether the precision is enough for that, and for the time of a model that reads it."""
        loses_time = self.dtype == "float32" and self.equations.reads_time and steps > _TIMED_STEPS
        return not (loses_time or self.rounds_off_swing)

    @property
    def divides_in_float64(self) -> bool:
        """In float32 rounding can pass for an error of the step, which no division lessens.

        That of a stored past soon does. Otherwise one division is tried.
        """
        return self.dtype == "float32" and (self.is_delayed or self.substeps > 1)

    def in_float64(self) -> Setup:
        return replace(self, numerics=replace(self.numerics, precision="float64"))

    @cached_property
    def model(self) -> Model:
        """For the kind, variables, angles and units of all types."""
        return mixed_types.with_finest_units(self.system.models)

    @cached_property
    def node_scales(self) -> Float[np.ndarray, "variable node"]:
        """The units of each node's own type."""
        return np.array([model.scales for model in self.system.models])[model_numbers(self.system)].T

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
        return _time_step(self.system, self.numerics) if self.is_flow else 1.0

    @property
    def time_unit(self) -> float:
        """In which exponents are of order 1: the model's own, unless its step shows that to be far off."""
        return self.dt / float(np.clip(self.dt, *_USUAL_STEPS))

    @property
    def step(self) -> float:
        """The time that one of the loop's steps takes."""
        return self.dt / self.substeps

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

    def synchronized(self, terms: Sequence[Any] = (), is_quiet: bool = False) -> Reduction | None:
        """Complete synchronization, if the system has such a state at all points."""
        network = self.network
        if network.size < 2 or (network.colours is not None and np.ptp(network.colours)):
            return None
        one_cluster = np.zeros(network.size, np.int64)
        each_layer = enumerate(zip(network.layers, self.diffusive, strict=True))
        breaking = [at for at, (matrix, loose) in each_layer if not is_equitable(matrix.tocoo(), one_cluster, loose)]
        if not breaking:
            return self.reduce(self.decomposition((tuple(range(network.size)),)), terms=terms)
        if not is_quiet and self._is_harmless_somewhere(breaking):
            log.warning(
                "Complete synchronization exists only where a layer's strength or delay is 0, and counts as absent "
                "there too. For its exponent, run those points without that layer or delay."
            )
        return None

    def _is_harmless_somewhere(self, numbers: Sequence[int]) -> bool:
        """Whether at some point each of these layers is diffusive and without its delay, or off beside others."""
        layers = [self.equations.layers[at] for at in numbers]
        names = {layer.strength for layer in layers}
        names = names.union(*(layer.delay.formula.names for layer in layers if layer.delay))
        params = self.space.extremes(_MOST_VALUES, names)
        are_harmless = np.array(True)
        for layer in layers:
            is_off = (params[layer.strength] == 0) & (len(layers) < len(self.equations.layers))
            is_instant = layer.delay.formula(params) == 0 if layer.delay and layer.kind != "adjacency" else False
            are_harmless = are_harmless & (is_off | is_instant)
        return bool(are_harmless.any())


def _time_step(system: NetworkSystem, numerics: Numerics) -> float:
    return numerics.dt or min(model.dt for model in system.models)


def _every_value(space: Space, names: Iterable[str], most: int = _MOST_VALUES) -> dict[str, np.ndarray]:
    """The parameters at every value of these. One that is still open takes generic values, which stand for all."""
    params = space.extremes(most, names)
    if not (generic := nodes.generic_values(space.sources(names).intersection(space.open))):
        return params
    count = max(*map(len, generic.values()), *map(len, params.values()))
    given = {name: params[name] for name in (*space.open, *space.grids, *space.ranges)} | generic
    values = space.resolved({name: np.resize(each, count) for name, each in given.items()})
    return {name: np.broadcast_to(each, count) for name, each in values.items()}


def _cancels(system: NetworkSystem, coupling: Coupling, layer: Layer, space: Space) -> bool:
    """Whether equal nodes exchange nothing, at every point of the space."""
    if layer.delay or coupling.kind != "difference":
        return coupling.kind == "laplacian" and not layer.delay
    used = set().union(*(function.used for function in layer.outputs))
    by_node = {name: system.node_set[name] for name in used & system.node_set.keys()}
    names = used.union(*(values.all_names for values in by_node.values()))
    params = _every_value(space, names, _MOST_VALUES // (system.size if by_node else 1) + 2)
    model = mixed_types.with_finest_units(system.models)
    return bool(diffusive.vanishes(layer, params, by_node, model).all())


def _delay_values(delay: Expression, space: Space) -> np.ndarray:
    return np.atleast_1d(delay(space.extremes(_MOST_VALUES, delay.names)))


def _with_settled_delays(system: NetworkSystem, space: Space, whole_steps: bool) -> NetworkSystem:
    couplings = [replace(one, delay=_settled(one.delay, space, whole_steps)) for one in system.couplings]
    return replace(system, couplings=couplings)


def _settled(delay: Any, space: Space, whole_steps: bool) -> Expression | None:
    """A delay that is the same at all points, as a number; and None if that is zero."""
    if delay is None:
        return None
    values = _delay_values(delay, space)
    dims = {dim for name in delay.names for dim in space.dims_of(name)}
    if whole_steps and (broken := values[(abs(values - np.rint(values)) > WHOLE_WITHIN) & (values >= 0)]).size:
        if "point" not in dims:
            raise InputError(f"A map's delay is a whole number of steps, but --delay reaches {broken[0]:g}.")
        log.warning("A map's delay is a whole number of steps, so each sample of it is rounded.")
        if str(delay) in space.ranges:
            space.rounded.add(str(delay))
    return delay if dims or not np.isfinite(values[0]) else formula(values[0], "--delay") if values[0] else None


def _buffer(delay: Any, space: Space, dt: float | None) -> Delay | None:
    """For every value that the delay takes. One that is still open has room for some steps."""
    if delay is None:
        return None
    if space.sources(delay.names).intersection(space.open):
        return Delay.of(delay, np.array([0, OPEN_DELAY * (dt or 1)]), dt)
    return Delay.of(delay, _delay_values(delay, space), dt)


def _notice_shared_names(system: NetworkSystem, equations: Equations) -> None:
    for model, local in zip(system.models, equations.local, strict=True):
        for name in sorted({layer.strength for layer in equations.layers} & model.parameters.keys() & local.used):
            log.warning(
                "%s is a parameter of F in model %r, and also the strength of the coupling, so one number serves as "
                "both. To part them, rename it in the model, or name another strength in a Coupling.",
                *(name, model.name),
            )


def _notice_narrow_ranges(system: NetworkSystem) -> None:
    for model in system.models:
        for name, share in zip(model.names, np.ptp(model.box, axis=1) / model.scales, strict=True):
            if 0 < share < _NARROW_RANGE:
                log.warning(
                    "The start_range of %s in model %r is only %.0e of its unit wide. If it also moves that little, "
                    "distinct nodes will pass for equal: subtract its offset in the model.",
                    name,
                    model.name,
                    share,
                )


def _notice_clocks(system: NetworkSystem, equations: Equations) -> None:
    if not equations.is_flow or len(equations.periods) == 1:
        return
    coupled = {target for layer in equations.layers for _, target in layer.pairs}
    for model, local in zip(system.models, equations.local, strict=True):
        for at, velocity in enumerate(local.formulas(Formulas()) or ()):
            if at not in coupled and not any(name.isdecimal() for name in velocity.inputs):
                log.warning(
                    "The variable %s of model %r is a clock. Its zero exponent hides every negative transverse one. "
                    "Write the forcing with p.t, the time, in its place.",
                    model.names[at],
                    model.name,
                )
