"""Tangents whose growth rounding decides. Each exponent has a closed form, and is right within its error."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcs
from jaxcs import Status

LOGISTIC = jaxcs.Model(lambda x, p: 4 * x * (1 - x), coupling="laplacian", start_range=(0.1, 0.9))
LINEAR = jaxcs.Model(lambda x, p: 0.9 * x, H=lambda x, p: 0.9 * x, coupling="laplacian")
PATH = np.eye(4, k=1) + np.eye(4, k=-1)
BACKWARD = np.array([0, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 0.3])


def is_within_errors(exponent, stderr, exact):
    return abs(np.asarray(exponent).ravel() - exact) <= 3 * np.asarray(stderr).ravel()


def modulated(rate, period):
    """Each node rests at its own b. The mode of the eigenvalue k has the factor rate - sigma k cos(2 pi t / period)."""
    return jaxcs.Model(
        lambda x, p: p.b + rate * (x - p.b),
        H=lambda x, p: jnp.cos(2 * np.pi * p.t / period) * (x - p.b),
        parameters={"b": 0},
        coupling="laplacian",
    )


def chain_exponent(nodes, forward, backward):
    """The Laplacian is similar to a symmetric matrix."""
    links = np.eye(nodes, k=-1)
    degrees = (forward * links + backward * links.T).sum(axis=1)
    values = np.linalg.eigvalsh(np.diag(degrees) - np.sqrt(forward * backward) * (links + links.T))[1:]
    return np.log(0.9 * abs(1 - values).max())


@pytest.mark.parametrize("precision", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
@pytest.mark.parametrize("nodes", [4, 12, pytest.param(40, marks=pytest.mark.slow)])
def test_a_chain_whose_layers_run_in_opposite_directions(nodes, precision):
    links = np.eye(nodes, k=-1)
    settings = {"model": LINEAR, "set": {"sigma": 0.58, "sigma2": BACKWARD}, "start": "0", "precision": precision}
    found = jaxcs.scan(links, f"1-{nodes}", layers=[links.T], steps=100_000, **settings)
    exact = [chain_exponent(nodes, 0.58, backward) for backward in BACKWARD]
    assert is_within_errors(found.transverse, found.transverse_stderr, exact).all()
    is_ok = found.status.values.ravel() == Status.ok
    assert is_ok[-1] and is_ok.all() == (nodes == 4)


def test_chaotic_modes_that_share_a_tangent():
    """The slope has an arcsine distribution, so every mode has the exponent ln 2, and they lead in turn."""
    settings = {"model": LOGISTIC, "steps": 1_000_000}
    apart = jaxcs.scan("ring:12,1", "1-12", set={"sigma": 0.9}, **settings)
    assert apart.status == Status.ok and is_within_errors(apart.transverse, apart.transverse_stderr, np.log(2))
    joined = jaxcs.scan("ring:12,1", "1-12", layers=["star:11"], set={"sigma": 0.9, "sigma2": 0}, **settings)
    assert joined.status == Status.not_converged and joined.transverse_stderr == np.inf


def test_the_pure_function_with_traced_weights(x64):
    reduced = jaxcs.reduce("ring:12,1", model=LOGISTIC)

    def found(sigma, weights):
        return jaxcs.exponents(reduced, {"sigma": sigma}, [0.3], weights=weights, steps=500_000)

    both = jax.jit(jax.vmap(found, (0, None)))(jnp.array([0.9, 1e-4]), reduced.weights)
    assert both.status.tolist() == [Status.not_converged, Status.ok]
    assert is_within_errors(both.transverse, both.transverse_stderr, np.log(2)).all()


@pytest.mark.parametrize("period", [200, 2000])
def test_modes_that_a_forcing_lets_lead_in_turn(period):
    settings = {"model": modulated(0.98, period), "node_set": {"b": [0, 1, 1, 0]}, "set": {"sigma": 0.1}}
    found = jaxcs.scan(PATH, start="0|1", steps=400_000, **settings)
    waves = np.cos(2 * np.pi * np.arange(period) / period)
    exact = np.log(0.98 - 0.1 * (2 - np.sqrt(2)) * waves).mean()
    assert is_within_errors(found.transverse, found.transverse_stderr, exact)
    assert (found.status == Status.ok) == (period == 200)


@pytest.mark.parametrize("kind", ["map", pytest.param("flow", marks=pytest.mark.slow)])
def test_a_leading_direction_that_underflows_in_every_period(kind):
    def diagonal(state, p):
        rates = (-1 + p.depth * jnp.cos(0.05 * p.t), 0.05)
        factors = rates if kind == "flow" else map(jnp.exp, rates)
        return tuple(factor * value for factor, value in zip(factors, state, strict=True))

    model = jaxcs.Model(diagonal, variables=["x", "y"], parameters={"depth": 1}, kind=kind)
    steps = 4 * 10**6 if kind == "flow" else 10**5
    found = jaxcs.scan("complete:2", model=model, set={"depth": [1.5, 50], "sigma": 0}, start="0,0", steps=steps)
    assert is_within_errors(found.transverse, found.transverse_stderr, 0.05).all()
    assert found.status.values.ravel().tolist() == [Status.ok, Status.not_converged]


@pytest.mark.parametrize("steps", [200_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_a_disturbance_that_is_amplified_on_its_way_across_the_past(steps):
    """The forcing's period is the delay, so the exponent is that without it: z = -30 + 24 exp(-3 z)."""
    model = jaxcs.Model(
        lambda x, p: -30 * x,
        H=lambda x, p: x * (1 + p.depth * jnp.cos(2 * np.pi * p.t / 3)),
        parameters={"depth": 1},
        kind="flow",
    )
    found = jaxcs.scan("complete:2", model=model, delay=3, set={"depth": [1, 5], "sigma": -24}, start=[0], steps=steps)
    assert is_within_errors(found.transverse, found.transverse_stderr, -0.073563).all()
    assert found.status.values.ravel().tolist() == [Status.ok, Status.not_converged]


def test_a_sweep_whose_leading_direction_is_rounded_away():
    found = jaxcs.sweep("complete:2", model=modulated(0.9, 4000), set={"sigma": [0.001, 0.125]}, start=[0], steps=10**6)
    assert is_within_errors(found.parallel_exponent, found.parallel_stderr, np.log(0.9)).all()
    assert (found.status == [Status.ok, Status.not_converged]).all()
    assert not found.hysteresis.any()


@pytest.mark.slow
def test_a_flow_is_marked_for_that_and_not_for_its_step():
    model = jaxcs.Model(
        lambda x, p: 0.005 * (x - p.b),
        H=lambda x, p: (0.05 + jnp.cos(2 * np.pi * p.t / 600)) * (x - p.b),
        parameters={"b": 0},
        kind="flow",
        dt=0.05,
        coupling="laplacian",
    )
    found = jaxcs.scan(
        PATH, model=model, node_set={"b": [0, 1, 1, 0]}, set={"sigma": 0.2}, start="0|1", steps=2 * 10**6
    )
    assert found.status == Status.not_converged and found.transverse_stderr == np.inf


@pytest.mark.slow
def test_a_design_does_not_meet_its_wish_by_rounding():
    links, values = np.eye(20, k=-1), {"sigma": (0.55, 0.57), "sigma2": 1e-4}
    found = jaxcs.design(
        links, pattern="1-20", layers=[links.T], model="logistic", set=values, unstable="1-20", seconds=2
    )
    assert not found.met and np.isfinite(found.margin)
