"""Networks with unequal degrees that can still synchronize completely. A chimera there only coexists."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcs

TWO_AND_FOUR = 1.0 * np.not_equal.outer(np.arange(6) < 2, np.arange(6) < 2)
DEGREES = TWO_AND_FOUR.sum(axis=1)
SIGMA, BETA, DELTA = 0.261, 5.858, 3.679
VALUES = {"sigma": SIGMA, "beta": BETA, "delta": DELTA}
SYSTEMS = {
    "a delay": {"coupling": "laplacian", "delay": 1, "set": VALUES},
    "node values": {"node_set": {"beta": list(BETA - SIGMA * DEGREES)}, "set": {"sigma": SIGMA, "delta": DELTA}},
    "a layer": {"layers": [{"network": np.diag(DEGREES)}], "set": VALUES | {"sigma2": "-sigma"}},
}


@pytest.mark.parametrize("delay", [0, 1])
def test_the_synchronous_fixed_point_is_stable(delay):
    x = 3.2
    for _ in range(1000):
        x = (BETA * (1 - np.cos(x)) / 2 + DELTA) % (2 * np.pi)
    own, others = np.diag(BETA - SIGMA * DEGREES) * np.sin(x) / 2, SIGMA * TWO_AND_FOUR * np.sin(x) / 2
    jacobian = np.block([[own, others], [np.eye(6), np.zeros((6, 6))]]) if delay else own + others
    assert abs(np.linalg.eigvals(jacobian)).max() < 0.5


@pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)
def test_certify_finds_it(system):
    found = jaxcs.certify(TWO_AND_FOUR, coherent="3 4 5 6", **system, steps=10_000, noisy_steps=5000)
    assert found.verdict == "coexisting" and not found.paper_conditions.i


@pytest.mark.parametrize(
    "pulse",
    [
        lambda t: jnp.where(t % 10 > 8, 1.0, 0),
        lambda t: 10 * jnp.maximum(jnp.sin(t) - 0.9, 0),
        lambda t: jnp.exp(-(((t - 300) / 10) ** 2)),
    ],
)
def test_a_pulse_in_h_at_zero_parts_nodes_of_unequal_degrees(pulse):
    def scan(H):
        model = jaxcs.Model(lambda x, p: x + 0.3, H, coupling="difference", angles=["x"])
        return jaxcs.scan("star:3", "1-4", model=model, set={"sigma": 0.1}, steps=1000)

    with pytest.raises(jaxcs.InputError, match="cannot synchronize"):
        scan(lambda x, p: jnp.sin(x - pulse(p.t)))
    assert scan(lambda x, p: jnp.sin(x) * (pulse(p.t) + jnp.exp(p.t / 2000))).transverse < 0
