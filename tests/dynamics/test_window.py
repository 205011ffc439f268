import numpy as np
import pytest
from helpers import RING
from jaxcs.dynamics.window import window_gradient
from jaxcs.engine.cases import Cases
from jaxcs.engine.compiled import call_compiled
from jaxcs.engine.layout import layout_of, pack

import jaxcs
from jaxcs.chimeras.certifier import free_pattern
from jaxcs.chimeras.domain import edge_orbits, weighted_network
from jaxcs.dynamics.builtin import MODELS
from jaxcs.dynamics.equations import Equations
from jaxcs.engine.setup import Setup


def test_gradients_agree_with_finite_differences_on_a_regular_orbit(x64):
    setup = Setup(Equations(MODELS["electro-optic"], (0,)), "adjacency", 1.0, 0, "float64", False, False)
    network, point = jaxcs.read_network(RING), {"sigma": -0.483, "beta": 2.799, "delta": 3.62, "w1": 1.0}
    terms = edge_orbits(network)
    plan = Cases(setup, network, terms, gain=False).of(free_pattern(setup, network, ((1, 2, 4, 5),)), sync=False).plan
    system = pack(plan, layout_of([plan], setup.equations)).system

    def measured(**shifted):
        values = point | shifted
        return jaxcs.stability(
            weighted_network(terms, [values.pop("w1")]), "2 3 5 6", set=values, start=start, steps=4800, transient=4800
        )

    start = [1.0, 2.0, 4.0]
    start = measured().state
    found = measured()
    assert found.parallel_exponent < -0.1
    phase = (np.array(start)[:, None],), tuple(tuple(family.start) for family in system.families)
    params = {name: np.array([point[name]]) for name in ("sigma", "beta", "delta")}
    emphasis = np.array([[float(np.isclose(block.matrix.item(), -2))] for _, block in plan.blocks])
    arguments = (system, params, np.ones((1, 1)), phase, emphasis, np.float64(1), np.float64(0))
    _, _, (by_params, by_weights) = call_compiled(window_gradient, (setup.equations, (4800, 4800)), arguments, 1)
    for name, gradient in (by_params | {"w1": by_weights}).items():
        above, below = (measured(**{name: point[name] + shift}).groups[0].exponents[0] for shift in (1e-6, -1e-6))
        assert gradient.item() == pytest.approx((above - below) / 2e-6, rel=5e-3)
