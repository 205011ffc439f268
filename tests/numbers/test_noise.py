"""Kicks that span a bend of the equations, noise under a delay, and guard noise beside a population's zero."""

from dataclasses import replace
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import i0, i1

import jaxcs
from jaxcs import Status
from jaxcs.codes import Regime

FILTERED_PHASE = jaxcs.Model(
    lambda s, p: (1 + 0 * s[0], -s[1] + p.a * jnp.sin(p.n * s[0])),
    parameters={"a": 1, "n": 1},
    variables=2,
    kind="flow",
)


@pytest.mark.slow
@pytest.mark.parametrize(("strength", "a", "n"), [(20, 500, 1), (1, 50, 50)])
def test_the_variance_of_a_variable_that_a_noisy_phase_drives(strength, a, n):
    settings = {"model": FILTERED_PHASE, "set": {"sigma": 0, "a": a, "n": n}, "noise_strength": strength}
    found = jaxcs.simulate("complete:1", steps=40_000, transient=1000, keep=400, every=100, starts=256, **settings)
    exact = strength**2 / 2 + a**2 / 2 * (1 / (1 + (n * strength) ** 2 / 2 - 1j * n)).real
    assert (found.status == Status.ok).all()
    assert found.state.values[..., 1].var() == pytest.approx(exact, rel=0.02)
    assert jaxcs.simulate("complete:1", steps=10_000, dt=0.01, **settings).status.item() == Status.step_too_long


def barrier(x, p, xp=jnp):
    return p.height * xp.exp(-(((x - p.place) / p.width) ** 2) / 2)


WELL_WITH_BARRIER = jaxcs.Model(
    lambda x, p: -10 * x + (x - p.place) / p.width**2 * barrier(x, p),
    parameters={"height": 0, "width": 0.05, "place": 0.5},
    kind="flow",
)


@pytest.mark.slow
@pytest.mark.parametrize(("height", "width", "place"), [(1.37, 0.083, 0.32), (0.53, 0.056, 0.44), (0.28, 0.022, 0.5)])
def test_the_variance_beside_a_barrier_that_is_rarely_met(height, width, place):
    """At dt = 0.01 it is 18%, 5% and 5% too large."""
    values = {"height": height, "width": width, "place": place}
    x = np.linspace(-2, 2, 40_001)
    density = np.exp(-2 * (5 * x**2 + barrier(x, SimpleNamespace(**values), np)))
    exact = np.cov(x, aweights=density, ddof=0)
    settings = {"model": WELL_WITH_BARRIER, "set": {"sigma": 0, **values}, "noise_strength": 1, "transient": 1000}
    found = jaxcs.simulate("complete:1", steps=40_000, every=20, keep=2000, starts=64, **settings)
    assert (found.status == Status.ok).all()
    assert found.state.values.var() == pytest.approx(exact, rel=0.02)
    assert (jaxcs.simulate("complete:1", dt=0.01, starts=16, **settings).status == Status.step_too_long).all()


def test_a_barrier_of_one_node_among_many():
    settings = {"model": WELL_WITH_BARRIER, "set": {"sigma": 0}, "noise_strength": 1, "dt": 0.01, "starts": 8}
    with_barrier, without = (
        jaxcs.simulate("ring:40,1", node_set={"height": [height] + [0] * 39}, **settings) for height in (0.6, 0)
    )
    assert (with_barrier.status == Status.step_too_long).all()
    assert (without.status == Status.ok).all()


@pytest.mark.parametrize("strength", [1e-15, 1e-8, 1e-2])
def test_faint_noise_needs_no_shorter_step_in_large_units(strength):
    model = replace(FILTERED_PHASE, start_range=((0, 6), (-1e9, 1e9)))
    found = jaxcs.simulate("complete:1", model=model, set={"sigma": 0, "a": 1e9}, noise_strength=strength, dt=0.01)
    assert found.status.item() == Status.ok


@pytest.mark.slow
def test_the_coherence_of_two_phases_under_loud_noise():
    settings = {"model": "kuramoto", "set": {"sigma": 2}, "noise_strength": 10, "starts": 256}
    found = jaxcs.simulate("complete:2", steps=40_000, transient=100, keep=20_000, every=2, **settings)
    phases = found.state.values
    assert np.cos(phases[..., 0] - phases[..., 1]).mean() == pytest.approx(i1(0.04) / i0(0.04), rel=0.05)


@pytest.mark.slow
def test_the_variance_under_a_delayed_feedback():
    """dx = -b x(t - tau) dt + dW, with delays below a step, at whole and half steps, and between."""
    rate, delays = 15, np.array([0.003, 0.007, 0.01, 0.0126, 0.015, 0.02, 0.05])
    model = jaxcs.Model(lambda x, p: 0 * x, kind="flow")
    settings = {"set": {"sigma": -rate, "tau": delays}, "delay": "tau", "noise_strength": 1, "start": 0}
    found = jaxcs.simulate(np.eye(1), model=model, steps=100_000, every=20, keep=5000, starts=64, **settings)
    exact = (1 + np.sin(rate * delays)) / (2 * rate * np.cos(rate * delays))
    assert (found.status == Status.ok).all()
    assert (found.state**2).groupby("tau").mean(...).values == pytest.approx(exact, rel=0.01)


FILTERS = {"variables": 2, "kind": "flow", "dt": 0.05}
SELF_LOOPS = {"network": np.eye(8), "delay": "tau", "noise_strength": 1, "start": "0,0", "every": 10, "keep": 10_000}


@pytest.mark.slow
def test_the_variance_behind_a_difference_over_a_short_delay():
    """y is driven by sigma (x(t - tau) - x(t)), where x is an Ornstein-Uhlenbeck process."""
    model = jaxcs.Model(lambda s, p: -s, coupling="laplacian", component="x->y", **FILTERS)
    sigma, delays = 40, np.array([0, 0.0375, 0.0875])
    settings = {"model": model, "set": {"sigma": sigma, "tau": delays}, **SELF_LOOPS}
    found = jaxcs.simulate(steps=100_000, **settings)
    exact = (1 + sigma**2 * (1 - (1 + delays) * np.exp(-delays))) / 2
    assert (found.status == Status.ok).all()
    assert (found.state.sel(variable="y") ** 2).groupby("tau").mean(...).values == pytest.approx(exact, rel=0.025)
    assert (jaxcs.simulate(steps=2000, dt=0.05, **settings).status[1:] == Status.step_too_long).all()


@pytest.mark.slow
def test_the_mean_square_of_a_difference_over_a_short_delay():
    model = jaxcs.Model(lambda s, p: -s, H=lambda s, p: (0, s[0] ** 2), coupling="difference", **FILTERS)
    sigma, delays = 30, np.array([0, 0.005])
    found = jaxcs.simulate(model=model, set={"sigma": sigma, "tau": delays}, steps=100_000, **SELF_LOOPS)
    assert (found.status == Status.ok).all()
    means = found.state.sel(variable="y").groupby("tau").mean(...).values
    assert means == pytest.approx(sigma * (1 - np.exp(-delays)), abs=0.02)


def test_a_noisy_past_is_no_error_of_the_step():
    """The second phase follows the first one's past, so their difference has the density of two undelayed ones."""
    settings = {"model": "kuramoto", "set": {"sigma": 1}, "noise_strength": 1, "delay": 1.2, "dt": 0.01, "starts": 64}
    found = jaxcs.simulate(np.array([[0, 0], [1, 0]]), steps=100_000, every=20, keep=5000, **settings)
    phases = found.state.transpose(..., "time", "node").values
    assert (found.status == Status.ok).all()
    assert np.cos(phases[..., 6:, 1] - phases[..., :-6, 0]).mean() == pytest.approx(i1(1) / i0(1), rel=0.015)


def test_the_guard_takes_no_positive_start_below_zero():
    hill = jaxcs.Model(lambda x, p: -x + 0.5 * x**2.5 / (1 + x**2.5), kind="flow", coupling="laplacian")
    found = jaxcs.simulate("complete:2", model=hill, set={"sigma": 0.1}, start="1|0.5", steps=10_000)
    assert found.status.item() == Status.ok
    assert abs(found.state[-1]).max() < 1e-9


def test_a_population_recovers_in_a_sweep_through_its_extinction():
    model = jaxcs.Model(lambda x, p: x * (p.r - x), parameters={"r": 1}, kind="flow", coupling="laplacian")
    for seed in range(6):
        values = {"sigma": 0.1, "r": [-1, -0.5, 0.5, 1]}
        found = jaxcs.sweep("complete:2", model=model, set=values, start=0.5, steps=10_000, seed=seed)
        assert found.mean_state.sel(direction="up", r=1).values == pytest.approx(1)


@pytest.mark.parametrize(
    "model, strength", [("kuramoto", 0.3), ("kuramoto", 0.03), ("rossler", 0.01), ("logistic", 0.005)]
)
def test_noise_makes_no_cluster_of_uncoupled_nodes(model, strength, caplog):
    values = {"sigma": 0} | ({"r": 3.8} if model == "logistic" else {})
    found = jaxcs.simulate("ring:20,2", model=model, set=values, noise_strength=strength, transient=5000, steps=20_000)
    assert found.clusters.values.tolist() == list(range(20))
    assert found.regime == Regime.incoherent
    assert "--tolerance" in caplog.text


def test_a_noisy_twisted_state_is_no_chain_of_equal_nodes():
    settings = {"model": "kuramoto", "set": {"sigma": 5}, "noise_strength": 0.001, "steps": 2000}
    found = jaxcs.simulate("ring:300,1", start=2 * np.pi * np.arange(300) / 300, **settings)
    assert found.clusters.values.tolist() == list(range(300))


def test_a_cluster_shows_through_noise():
    found = jaxcs.simulate("complete:10", model="kuramoto", set={"sigma": 1}, noise_strength=0.003, transient=2000)
    assert not found.clusters.any() and found.pattern_share > 0.99


@pytest.mark.parametrize("noise", [None, 1e-6])
def test_the_guard_parts_phases_that_are_not_declared_angles(noise):
    """They reach new ground in every step. Three that repel end a third of a turn apart."""
    model = jaxcs.Model(lambda x, p: 100 + 0 * x, H=lambda x, p: jnp.sin(x), kind="flow", coupling="difference")
    settings = {"set": {"sigma": -0.5}, "pattern": "1-3", "steps": 1000, "transient": 10_000, "noise": noise}
    run = jaxcs.simulate("complete:3", model=model, **settings)
    assert run.cluster_error.item() == pytest.approx(2 * np.pi / 3 * np.sqrt(2 / 3), rel=1e-3)
