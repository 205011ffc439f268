"""One time step of a system (Cho et al. 2017, Eq. 2) and of its tangent blocks (Eqs. 3 and 4), at one point.

`Equations` is the part that a kernel is compiled for, and `Arrays` the part that it reads.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcs.dynamics import mixed_types, thresholds, waves
from jaxcs.dynamics.components import usual_component, variable_pairs
from jaxcs.dynamics.continuity import (
    Continuity,
    continuity_of,
    have_several_waves,
    is_smooth,
    jumps_at_wrap,
    may_kink,
    may_pulse,
)
from jaxcs.dynamics.delays import STENCIL, Delay
from jaxcs.dynamics.functions import AnyArray, NodeFunction, Params, Phase, State, everywhere
from jaxcs.dynamics.gain import Gain, gain_of
from jaxcs.dynamics.matrices import Matrix, Numbers, heaviest_row, is_empty, kept, multiply, pair_sum, take, weighted
from jaxcs.dynamics.model import Model
from jaxcs.dynamics.system import Coupling, NetworkSystem
from jaxcs.errors import InputError
from jaxcs.expressions import Expression
from jaxcs.networks.nodes import evaluate

TIME_SHIFT = "time shift"  # Among a point's parameters, what is added to the time that F and H read.


class Tangents(NamedTuple):
    """Blocks of the linearized equations with equally many vectors, as one block-diagonal matrix for each layer."""

    start: Float[Numbers, "variable *vector row"]  # The first vectors, zero in padding.
    cluster: Int[Numbers, " row"] | None = None  # Whose state each row sees. None: each cluster in turn.
    links: tuple[Matrix, ...] | None = None  # None: the system's own. Empty: each row grows by DH alone.
    block: Int[Numbers, " row"] | None = None  # None: each row is one.
    members: Matrix | None = None  # Adds up each block's rows.
    floor: Float[Numbers, " row"] | None = None  # How much of `start` a vector gets as a trace.
    recalled: Float[Numbers, "layer term row"] | None = None  # With a delay: 1 where a row is read, and else 0.


class Arrays(NamedTuple):
    links: tuple[Matrix, ...]
    types: Int[Numbers, " row"] | None = None
    node_set: tuple[tuple[Any, Any], ...] = ()  # `which` and `argument` of each node parameter.
    tangents: tuple[Tangents, ...] = ()


class Site(NamedTuple):
    """What stays the same through a run."""

    arrays: Arrays
    params: Params
    degrees: tuple[Any, ...]
    # The most weight with which each layer's H reaches the state or a tangent, if it may jump.
    heaviest: tuple[Any, ...]


class Layer(NamedTuple):
    """A coupling without its matrix."""

    outputs: tuple[NodeFunction, ...]  # H of each type.
    pairs: tuple[tuple[int, int], ...]  # A component of H, and the variable that it enters.
    kind: str  # 'laplacian' only where the degrees are not yet part of the matrix.
    strength: str
    delay: Delay | None

    @property
    def reads(self) -> tuple[int, ...]:
        return tuple(sorted({at for one in self.outputs for sent, _ in self.pairs for at in one.reads[sent] or ()}))


def _pairs(model: Model, coupling: Coupling, outputs: Sequence[NodeFunction]) -> tuple[tuple[int, int], ...]:
    """Those of the layer's component in which H sends anything."""
    usual = "all" if coupling.H is not None else usual_component(model)
    chosen = str(usual if coupling.component is None else coupling.component)
    pairs = variable_pairs(model, chosen)
    sent = [any(one.reads[at] is not None for one in outputs) for at in range(model.dimension)]
    if any(sent) and not any(sent[at] for at, _ in pairs):
        raise InputError(f"H of model {model.name!r} is zero in component {chosen}, so nothing would couple.")
    return tuple(sorted(pair for pair in pairs if sent[pair[0]]))


@dataclass(frozen=True)
class Equations:
    local: tuple[NodeFunction, ...]  # F of each type.
    layers: tuple[Layer, ...]
    is_flow: bool
    periods: tuple[float, ...]
    node_set: tuple[tuple[str, tuple[Expression, ...]], ...]
    timed: bool  # Whether `t` is the time.

    @staticmethod
    def of(system: NetworkSystem, delays: Sequence[Delay | None]) -> Equations:
        """An instant Laplacian coupling is the adjacency coupling on A - D, which is what its matrix must be."""
        models = system.models
        strengths = [str(one.strength) for one in system.couplings]
        layers = []
        for coupling, strength, delay in zip(system.couplings, strengths, delays, strict=True):
            own: Any = coupling.H
            outputs = tuple(one.function("H", own or one.H, strengths) for one in models)
            kind = "adjacency" if coupling.kind == "laplacian" and delay is None else str(coupling.kind)
            layers.append(Layer(outputs, _pairs(models[0], coupling, outputs), kind, strength, delay))
        local = tuple(one.function("F", one.F, strengths) for one in models)
        names_read = [F.used.union(*(layer.outputs[kind].used for layer in layers)) for kind, F in enumerate(local)]
        mixed_types.check_time(models, names_read)
        return Equations(
            local,
            tuple(layers),
            models[0].kind == "flow",
            tuple(models[0].periods.tolist()),
            tuple((name, one.formulas) for name, one in system.node_set.items()),
            not any("t" in one.parameters for one in models),
        )

    @cached_property
    def gain(self) -> Gain | None:
        """DF / DH, for a map of one variable on equal nodes with one instant layer."""
        layer = self.layers[0]
        plain = len(self.periods) == len(self.local) == len(self.layers) == 1 and not (self.is_flow or self.node_set)
        if not plain or layer.kind != "adjacency" or layer.delay or not layer.pairs:
            return None
        return gain_of(self.local[0], layer.outputs[0])

    @cached_property
    def used(self) -> frozenset[str]:
        """The parameters that the functions read."""
        return frozenset().union(*(function.used for function in self._functions))

    @cached_property
    def constants(self) -> np.ndarray:
        """The numbers that the functions hold."""
        return np.concatenate([function.constants for function in self._functions])

    def _read_by(self, variable: int) -> set[int]:
        """In F of any type."""
        return {at for function in self.local for at in function.reads[variable] or ()}

    @cached_property
    def swinging_pairs(self) -> list[tuple[int, int]]:
        """The variables that may oscillate together: those that F links, and any other with itself. Not two angles."""
        variables = range(len(self.periods))
        linked = {(min(at, read), max(at, read)) for at in variables for read in self._read_by(at) - {at}}
        alone = {(at, at) for at in variables if not any(at in pair for pair in linked)}
        return [pair for pair in sorted(linked | alone) if not all(self.periods[at] for at in pair)]

    @property
    def continuity(self) -> Continuity:
        """Of a flow's functions. A map's tangents take no harm from a jump."""
        return continuity_of(tuple(self._functions), self.periods) if self.is_flow else Continuity.SMOOTH

    @property
    def may_jump(self) -> bool:
        return self.continuity is Continuity.MAY_JUMP

    @property
    def resets(self) -> bool:
        """Whether F or H jumps where an angle is wrapped. The stages may go on past that, so that no step shows it."""
        return jumps_at_wrap(tuple(self._functions), self.periods)

    @property
    def has_moving_threshold(self) -> bool:
        return self.reads_time and any(map(thresholds.may_move, self._functions))

    @property
    def may_kink(self) -> bool:
        return may_kink(tuple(self._functions), self.periods)

    @property
    def may_lack_derivative(self) -> bool:
        """At some state: a kink, or a flow's jump."""
        return self.may_kink or self.may_jump

    @property
    def may_hide_ramp(self) -> bool:
        """Whether H may have a steep ramp that the state does not show, since it cancels between equal nodes."""
        return self.is_flow and not is_smooth(self.own_outputs)

    @property
    def own_outputs(self) -> tuple[NodeFunction, ...]:
        """Each H that takes a node's own state, and not a difference."""
        return tuple(function for layer in self.layers if layer.kind != "difference" for function in layer.outputs)

    @property
    def may_pulse(self) -> bool:
        return self.reads_time and may_pulse(tuple(self._functions))

    @property
    def may_hide_slow_forcing(self) -> bool:
        """Whether a pulse may still be to come, or a wave beats with another or a map's steps. No sample tells."""
        may_beat = self.reads_time and (not self.is_flow or have_several_waves(tuple(self._functions)))
        return self.may_pulse or may_beat

    @property
    def draws_crossings(self) -> bool:
        """Whether the steps that cross a kink are sought out for comparing. A delay's past does not last that long."""
        return self.may_kink and not self.may_pulse and not any(layer.delay for layer in self.layers)

    @property
    def may_hide_errors(self) -> bool:
        """Whether a forcing may put a switch or a kink at one place within a step every time, and no steps are drawn.

        A sample could then miss all of a tangent's errors, so every step is compared.
        """
        return self.may_pulse or (self.reads_time and self.may_kink and not self.draws_crossings)

    @property
    def is_gentle(self) -> bool:
        """Whether no step can be far harder than the next."""
        return self.continuity is Continuity.SMOOTH and not self.may_pulse

    def reading_of_time(self, changed: frozenset[str]) -> waves.Reading:
        """With these parameters as the rates, and the node values that are formulas in them."""
        by_node = {name for name, formulas in self.node_set if any(changed & set(one.names) for one in formulas)}
        return waves.reading_of(tuple(self._functions), changed | by_node)

    def delays_at(self, params: Mapping[str, Any], xp: Any) -> list[Any]:
        """Of the layers that have one."""
        return [layer.delay.formula(params, xp) for layer in self.layers if layer.delay]

    def longest_delay_at(self, params: Mapping[str, Any], xp: Any) -> Float[AnyArray, "*run"]:
        return xp.asarray(reduce(xp.maximum, self.delays_at(params, xp), 0.0))  # type: ignore[no-any-return]

    @property
    def reads_time(self) -> bool:
        return self.timed and "t" in self.used

    @property
    def _functions(self) -> list[NodeFunction]:
        return [*self.local, *(function for layer in self.layers for function in layer.outputs)]

    def with_delays(self, change: Callable[[Delay], Delay]) -> Equations:
        layers = tuple(layer._replace(delay=layer.delay and change(layer.delay)) for layer in self.layers)
        return replace(self, layers=layers)

    def with_short_pasts(self) -> Equations:
        """For a past that is constant, and so needs just the samples of one step."""
        return self.with_delays(lambda delay: delay._replace(length=STENCIL + 1, short=False))

    def site(self, arrays: Arrays, params: Mapping[str, Any], weights: Float[Array, " term"] | None) -> Site:
        def own(links: Any) -> Any:
            return links and tuple(weighted(one, weights) for one in links)

        tangents = tuple(one._replace(links=own(one.links)) for one in arrays.tangents)
        arrays, dtype = arrays._replace(links=own(arrays.links), tangents=tangents), arrays.links[0].weight.dtype
        named = zip(self.node_set, arrays.node_set, strict=True)
        by_node = {name: evaluate(formulas, *values, params, jnp).astype(dtype) for (name, formulas), values in named}
        degrees = tuple(
            multiply(links, jnp.ones(links.weight.shape[1], dtype)) if layer.kind == "laplacian" else None
            for layer, links in zip(self.layers, arrays.links, strict=True)
        )
        each_matrix = zip(arrays.links, *(blocks.links for blocks in tangents if blocks.links), strict=True)
        is_searched = self.continuity is not Continuity.SMOOTH
        heaviest = tuple(jnp.stack(list(map(heaviest_row, each))).max() for each in each_matrix if is_searched)
        return Site(arrays, {**params, **by_node}, degrees, heaviest)

    def field(self, site: Site, t: Any, now: Phase, pasts: Sequence[Phase | None]) -> Phase:
        """The next values of a map, or the velocities of a flow. `pasts` has what each delayed layer sends."""
        if self.is_flow and self.may_kink:
            # A stage may lie beyond the wrap, where only a smooth function goes on as it does after it.
            now = (self.wrapped(now[0]), *now[1:])
            pasts = [past and (self.wrapped(past[0]), *past[1:]) for past in pasts]
        return _field(self, site, t, now, tuple(pasts))

    def present_field(self, site: Site, now: Phase, t: Any) -> Phase:
        """If each delayed layer sends the present."""
        return self.field(site, t, now, [None] * len(self.layers))

    def own_rates(self, site: Site, t: Any, x: State) -> State:
        """The diagonal of DF."""
        rows, rates = _rows(self, site, t), []
        for at, values in enumerate(x):
            unit = tuple(jnp.full_like(values, variable == at) for variable in range(len(x)))
            rates.append(rows.apply(self.local, x, unit)[at] if at in self._read_by(at) else jnp.zeros_like(values))
        return tuple(rates)

    def terms(self, site: Site, t: Any, own: State, sent: Sequence[State]) -> list[list[Array]]:
        """For each variable, F and what each layer's H gives it, before any of them can cancel.

        The smooth ones are left out, since their own changes would only hide a jump of another, or pass for one.
        """
        rows = _rows(self, site, t)
        terms = self.output_terms(site, t, own)
        for at, layer in enumerate(self.layers):
            if layer.kind == "difference" and not self._are_smooth(layer.outputs):
                without_tangents = site._replace(arrays=site.arrays._replace(tangents=()))
                (values,) = _inputs(layer, without_tangents, at, rows, (own,), (sent[at],))
                for (_, target), value in zip(layer.pairs, values, strict=True):
                    terms[target].append(site.params[layer.strength] * value)
        if self._are_smooth(self.local):
            return terms
        return [[local, *coupled] for local, coupled in zip(rows.apply(self.local, own), terms, strict=True)]

    def wrap_terms(self, site: Site, t: Any, turns: State) -> list[list[Array]]:
        """For each variable, what a node gets from an equal one whose angles have been wrapped by so much."""

        def feels_wrap(layer: Layer) -> bool:
            return layer.kind == "difference" and not layer.delay and jumps_at_wrap(layer.outputs, self.periods)

        return self._heaviest_inputs(site, t, turns, feels_wrap)

    def forcing_switches(self, site: Site, t: Any, dt: Any, x: State) -> Array:
        """Whether it does so by itself in the step from t, at any node."""
        rows = _rows(self, site, t)
        checks = (partial(thresholds.switches_by_itself, function, dt) for function in self._functions)
        return jnp.stack([rows.apply([check], x)[0].any() for check in checks]).any()

    def _are_smooth(self, functions: tuple[NodeFunction, ...]) -> bool:
        return continuity_of(functions, self.periods) is Continuity.SMOOTH

    def output_terms(self, site: Site, t: Any, x: State) -> list[list[Array]]:
        """For each variable, the most that its links give it in each layer whose H takes a node's own state."""

        def has_rough_output(layer: Layer) -> bool:
            return layer.kind != "difference" and not self._are_smooth(layer.outputs)

        return self._heaviest_inputs(site, t, x, has_rough_output)

    def _heaviest_inputs(self, site: Site, t: Any, x: State, counts: Callable[[Layer], bool]) -> list[list[Array]]:
        """For each variable, H(x) times the heaviest weight, of each layer that counts."""
        rows = _rows(self, site, t)
        terms: list[list[Array]] = [[] for _ in x]
        for layer, weight in zip(self.layers, site.heaviest, strict=True):
            if counts(layer):
                outputs = rows.apply(layer.outputs, x)
                for component, target in layer.pairs:
                    terms[target].append((site.params[layer.strength] * weight) * outputs[component])
        return terms

    def rk4(self, site: Site, t: Any, dt: Any, start: Phase, pasts: Callable[..., Any]) -> tuple[Phase, Phase, Phase]:
        """The classical Runge-Kutta step, with the slopes at its ends.

        `pasts(halves, stage, first slope)` gives what the delayed layers send so many half steps after t.
        """
        first = slope = total = kept(self.field(site, t, start, pasts(0, start, start)))
        for c, share in ((0.5, 2), (0.5, 2), (1, 1)):
            stage = kept(jax.tree.map(lambda y, k, c=c: y + (c * dt) * k, start, slope))
            slope = self.field(site, t + c * dt, stage, pasts(round(2 * c), stage, first))
            slope = kept(slope) if share == 2 else slope
            total = jax.tree.map(lambda sum_, k, share=share: share * k + sum_, total, slope)
        return jax.tree.map(lambda y, sum_: y + (dt / 6) * sum_, start, total), first, slope

    def wrapped(self, x: State) -> State:
        return tuple(
            value - period * jnp.floor(value * (1 / period)) if period else value
            for value, period in zip(x, self.periods, strict=True)
        )


class _Rows(NamedTuple):
    """The types and parameters of some rows, with which it applies the functions of their types."""

    types: Any
    params: Params

    def only(self, pick: Callable[[Any], Any]) -> _Rows:
        return jax.tree.map(lambda values: pick(values) if jnp.ndim(values) else values, self)

    def apply(self, functions: Sequence[Callable[..., State]], x: State, direction: State | None = None) -> State:
        """The function's values, or its derivative along `direction`."""

        def one(x: State, direction: State | None, rows: _Rows) -> State:
            found: State = ()
            for at, function in enumerate(functions):
                bound = partial(function, params=rows.params)
                values = bound(x) if direction is None else jax.jvp(bound, (x,), (direction,))[1]
                found = (
                    tuple(jnp.where(rows.types == at, *pair) for pair in zip(values, found, strict=True))
                    if at
                    else values
                )
            return found

        return everywhere(one, x, direction, self)


def _rows(equations: Equations, site: Site, t: Any) -> _Rows:
    if TIME_SHIFT in site.params:
        t = t + site.params[TIME_SHIFT]
    params = {**site.params, **({"t": t} if equations.timed else {})}
    return _Rows(site.arrays.types, {name: params[name] for name in equations.used})


def _minus(one: State, other: State) -> State:
    return tuple(map(jnp.subtract, one, other))


def _at(state: State, cluster: Any) -> State:
    return tuple(take(value, cluster) for value in state)


def _inputs(layer: Layer, site: Site, at: int, rows: _Rows, now: Phase, past: Phase) -> list[State]:
    """What one layer gives to the state and to each of the tangents, before its strength: an array for each pair."""
    links, x = site.arrays.links[at], now[0]

    def output(rows: _Rows, x: State, direction: State | None = None) -> State:
        values = rows.apply(layer.outputs, x, direction)
        return tuple(values[sent] for sent, _ in layer.pairs)

    def differences(own: State) -> State:
        return pair_sum(links, lambda source, pick: output(rows.only(pick), _minus(source, pick(own))), past[0])

    found, columns = [], []
    if layer.kind == "difference" and len(now) > 1:
        # The columns of -sum_m' Q[m, m'] DH(s_m' - s_m), the extra term of Supplement IV B.
        units = [tuple(jnp.full_like(one, row == k) for row, one in enumerate(x)) for k in layer.reads]
        columns = kept([jax.jvp(differences, (x,), (unit,))[1] for unit in units])
    for number, blocks in enumerate((None, *site.arrays.tangents)):
        cluster = blocks and blocks.cluster
        matrix = links if blocks is None or not blocks.links else blocks.links[at]
        seen = rows.only(partial(take, index=cluster))
        s = _at(x, cluster)
        before = _at(past[0], cluster)
        eta, eta_before = (now[number], past[number]) if number else (None, None)
        if layer.kind != "difference":
            total = tuple(multiply(matrix, value) for value in kept(output(seen, before, eta_before)))
            if layer.kind == "laplacian":
                total = _minus(total, tuple(take(site.degrees[at], cluster) * one for one in output(seen, s, eta)))
        elif eta is None:
            total = differences(x)
        else:

            def change(source: Any, pick: Any, seen: _Rows = seen, s: State = s) -> State:
                return output(seen.only(pick), _minus(source[0], pick(s)), source[1])

            total = pair_sum(matrix, change, (before, eta_before))
            for column, k in zip(columns, layer.reads, strict=True):
                total = tuple(take(entry, cluster) * eta[k] + sum_ for sum_, entry in zip(total, column, strict=True))
        found.append(total)
    return found


def _with_gain(equations: Equations, gain: Gain, site: Site, rows: _Rows, now: Phase) -> Phase:
    """The same map where DF = gain * DH, so that one slope for each cluster serves every tangent."""
    (layer,), x, strength = equations.layers, now[0], site.params[equations.layers[0].strength]
    slope = rows.apply(layer.outputs, x, (jnp.ones_like(x[0]),))[0] if len(now) > 1 else None
    local, (output,), slope = kept((rows.apply(equations.local, x), rows.apply(layer.outputs, x), slope))
    found = [
        local if is_empty(site.arrays.links[0]) else (strength * multiply(site.arrays.links[0], output) + local[0],)
    ]
    for blocks, (eta,) in zip(site.arrays.tangents, now[1:], strict=True):
        sent = take(slope, blocks.cluster) * eta
        links = site.arrays.links if blocks.links is None else blocks.links
        found.append((strength * multiply(links[0], sent) + gain(site.params) * sent if links else sent,))
    return tuple(found)


@partial(jax.jit, static_argnums=0)
def _field(equations: Equations, site: Site, t: Any, now: Phase, pasts: tuple[Phase | None, ...]) -> Phase:
    rows = _rows(equations, site, t)
    if equations.gain is not None:
        return _with_gain(equations, equations.gain, site, rows, now)
    totals = [list(rows.apply(equations.local, now[0]))]
    for blocks, eta in zip(site.arrays.tangents, now[1:], strict=True):
        seen = rows.only(partial(take, index=blocks.cluster))
        totals.append(list(seen.apply(equations.local, _at(now[0], blocks.cluster), eta)))
    for at, (layer, past) in enumerate(zip(equations.layers, pasts, strict=True)):
        # A state that gets no input must not seem to depend on the strength: its gradient would be 0 * inf.
        first = int(is_empty(site.arrays.links[at]))
        for total, received in zip(
            totals[first:], _inputs(layer, site, at, rows, now, past or now)[first:], strict=True
        ):
            for (_, target), value in zip(layer.pairs, received, strict=True):
                total[target] = site.params[layer.strength] * value + total[target]
    return tuple(map(tuple, totals))
