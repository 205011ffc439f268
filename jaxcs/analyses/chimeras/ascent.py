"""Climb the margin with Adam, from many points at once, on gradients over short windows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import optax

from jaxcs.analyses.chimeras.domain import Domain
from jaxcs.analyses.engine.cases import Cases
from jaxcs.analyses.engine.compiled import call_compiled
from jaxcs.analyses.engine.layout import layout_of, pack
from jaxcs.analyses.engine.states import random_states
from jaxcs.batch.workers import check_stop
from jaxcs.dynamics.window import window_gradient
from jaxcs.symmetry.decomposition import Decomposition

CLIMBERS = 32
_ORBITS = 8
_ITERATIONS = 20
_SETTLING = 5
_STEPS = (8, 2)  # Plain and differentiated, in each iteration.
_RATES = (0.003, 0.05)  # Each climber has a learning rate of its own from this range.
_SMOOTHING = 0.3
_BLUR = (0.001, 0.004)  # Each orbit's parameters are perturbed by this much, which smooths the gradient.
_SOFTNESS = 0.08
_ADAM = optax.scale_by_adam(b1=0.7, b2=0.95)


def _adam_update(gradient: Any, state: Any) -> Any:
    return _ADAM.update(gradient, state)


def _softmax(values: np.ndarray) -> np.ndarray:
    weights = np.exp((values - values.max(axis=0)) / _SOFTNESS)
    return np.asarray(weights / weights.sum(axis=0))


class Ascent:
    """One compiled gradient for these templates, which `cases` must make without a model's gain."""

    def __init__(self, cases: Cases, wholes: dict[int, Decomposition], domain: Domain) -> None:
        self.setup, self.domain, self._plans, self._groups = cases.setup, domain, {}, {}
        for template, whole in wholes.items():
            plan = cases.of(whole, parallel=1, sync=False).plan
            self._plans[template], self._groups[template] = (
                plan if cases.sync is None else plan.joined(cases.sync),
                len(whole.groups),
            )
        self.layout = layout_of(list(self._plans.values()), self.setup.equations)

    def _emphasis(self, growth: np.ndarray, roles: np.ndarray) -> np.ndarray:
        """The derivative of a soft min(sync, -coherent, chaos) by each block's exponent."""
        coherent, chaos, sync = (growth[roles == role] for role in range(3))
        terms = [-coherent, chaos, *([sync.max(axis=0, keepdims=True)] if len(sync) else [])]
        shares = np.split(_softmax(np.concatenate(terms)), [len(coherent), len(coherent) + 1])
        emphasis = np.zeros_like(growth)
        emphasis[roles == 0], emphasis[roles == 1] = -shares[0], shares[1]
        if len(sync):
            emphasis[roles == 2] = shares[2] * _softmax(sync)
        return emphasis

    def climb(self, template: int, points: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Every point that CLIMBERS climbs from these pass through."""
        plan, setup, domain = self._plans[template], self.setup, self.domain
        system, _, places = pack(plan, self.layout)
        firsts = np.cumsum([0, *(family.start.shape[3] for family in system.families)])
        roles = np.full(firsts[-1], -1)
        columns: Sequence[int] = [column for column, _ in plan.blocks] + [one.column for one in plan.wide]
        roles[[firsts[family] + position for family, position in places]] = np.maximum(
            0, np.subtract(columns, self._groups[template] - 1)
        )
        lanes = CLIMBERS * _ORBITS
        ids, rows = random.integers(2**62, size=lanes), np.arange(self.layout.quotient.rows)
        x = random_states(setup.model, setup.seed, ids, rows * (rows < plan.size))
        phase = tuple(x), tuple(tuple(np.repeat(family.start, lanes, axis=-1)) for family in system.families)
        points = domain.near(random, points[np.arange(CLIMBERS) % len(points)], (1e-3, 1e-2))
        rate = np.exp(random.uniform(np.log(_RATES[0]), np.log(_RATES[1]), (CLIMBERS, 1))) * domain.scales(points)
        state, visited = optax.ScaleByAdamState(np.zeros((), np.int32), 0 * points, 0 * points), []
        growth = np.zeros((len(roles), CLIMBERS))
        for iteration in range(_SETTLING + _ITERATIONS):
            check_stop()
            blurred = domain.near(random, np.repeat(points, _ORBITS, axis=0), _BLUR)
            sites = domain.sites(template, blurred, ids)
            params = {name: np.array(sites.params[name]) for name in setup.model.defaults}
            emphasis = np.repeat(self._emphasis(growth, roles), _ORBITS, axis=1)
            arguments = (system, params, sites.weights, phase, emphasis, np.float64(setup.dt), np.float64(_SMOOTHING))
            phase, latest, (by_params, by_weights) = call_compiled(
                window_gradient, (setup.equations, _STEPS), arguments, lanes
            )
            growth = (
                0.6 * growth
                + 0.4 * np.nan_to_num(latest, posinf=0, neginf=0).reshape(-1, CLIMBERS, _ORBITS).mean(axis=2) / setup.dt
            )
            if iteration < _SETTLING:
                continue
            named = by_params | (
                dict(zip(domain.weights, np.asarray(by_weights), strict=True)) if domain.weights else {}
            )
            gradient = domain.pulled_back(blurred, {name: np.asarray(values) for name, values in named.items()})
            # A chaotic orbit's gradient has heavy tails, so each orbit's counts by its direction alone.
            gradient = np.nan_to_num(gradient * domain.scales(blurred), posinf=0, neginf=0)
            gradient /= np.maximum(1e-12, abs(gradient).max(axis=1, keepdims=True))
            update, state = call_compiled(
                _adam_update, (), (gradient.reshape(CLIMBERS, _ORBITS, -1).mean(axis=1), state), 1
            )
            points = np.clip(points + rate * np.asarray(update), 0, 1)
            visited.append(points)
        return np.concatenate(visited)
