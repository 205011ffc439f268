"""Populations that fall by many orders of magnitude, and come back."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxcs
from jaxcs import Status

RICKER = jaxcs.Model(lambda x, p: x * jnp.exp(p.r * (1 - x)), parameters={"r": 2}, start_range=(0.1, 2))


@pytest.mark.parametrize("analysis", [jaxcs.simulate, jaxcs.sweep])
def test_a_map_that_falls_below_the_range_of_float32(analysis):
    """The logarithm stays bounded, and it changes by r (1 - x). So the mean is 1."""
    found = analysis("complete:1", model=RICKER, set={"r": [3, 5.6, 5.8, 7], "sigma": 0}, precision="float32")
    assert found.mean_state.values == pytest.approx(1, abs=0.02)


def prey_and_predator(state, p):
    x, y = state
    return x * (1 - x / p.K) - x * y / (1 + x), y * (x / (1 + x) - 0.3)


def mean_of_prey(K):
    """From time 500 to 3,000."""

    def in_logarithms(_, state):
        x, y = np.exp(state[:2])
        return 1 - x / K - y / (1 + x), x / (1 + x) - 0.3, x

    sums = solve_ivp(in_logarithms, (0, 3000), [0, 0, 0], "DOP853", [500, 3000], rtol=1e-10, atol=1e-10, max_step=1).y[
        2
    ]
    return (sums[1] - sums[0]) / 2500


def cycle(**more):
    model = jaxcs.Model(prey_and_predator, variables=2, kind="flow", dt=0.05, parameters={"K": 3}, start_range=(0, 2))
    values = {"K": [10, 25, 30, 33], "sigma": 0}
    return jaxcs.simulate("complete:1", model=model, set=values, start="1,1", transient=10_000, steps=50_000, **more)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_depth_of_a_flows_crash_sets_its_period(precision):
    found = cycle(precision=precision)
    assert (found.status == Status.ok).all()
    assert found.mean_state.values[:, 0] == pytest.approx(list(map(mean_of_prey, found.K.values)), rel=2e-3)


def test_the_users_step_is_marked_if_it_misses_that_depth():
    assert cycle(dt=0.05).status.sel(K=30) == Status.step_too_long
    assert cycle(dt=0.01).status.sel(K=10) == Status.ok


def seasonal(x, p):
    return x * (p.r - 10 * jnp.cos(p.t / 3) - x)


def in_two_stages(state, p):
    x, y = state
    return seasonal(x, p) + 10 * (y - x), seasonal(y, p) + 10 * (x - y)


@pytest.mark.parametrize("analysis", [jaxcs.simulate, jaxcs.sweep])
@pytest.mark.parametrize(("F", "variables"), [(seasonal, 1), (in_two_stages, 2)])
def test_a_slight_growth_between_deep_crashes(analysis, F, variables):
    """The mean over whole periods is r."""
    dt = 6 * np.pi / 320
    model = jaxcs.Model(F, variables=variables, kind="flow", dt=dt, parameters={"r": 1}, start_range=(0.1, 1))
    settings = {"model": model, "set": {"r": [0.02], "sigma": 0}, "start": [[1] * variables]}
    settings |= {"transient": 320 * 40, "steps": 320 * 20}
    assert analysis("complete:1", **settings).mean_state.values == pytest.approx(0.02, rel=2e-3)
    assert (analysis("complete:1", dt=dt, **settings).status == Status.step_too_long).all()


def test_a_variable_that_an_input_lifts_back_is_no_population():
    """The errors of its decay would add up to over 5%, but each pulse makes them forgotten."""
    synapse = jaxcs.Model(lambda s, p: jnp.exp(30 * (jnp.cos(p.t / 3) - 1)) - 2 * s, kind="flow", start_range=(0, 1))
    assert jaxcs.simulate("complete:1", model=synapse, set={"sigma": 0}, dt=0.1).status == Status.ok


def test_a_population_does_not_stick_at_the_end_of_float32s_range():
    """A poison takes it down to 1e-52. It then grows too slowly for a step to move it off 1e-38."""

    def F(state, p):
        x, poison = state
        return x * (0.1 - poison - x), -0.002 * poison

    model = jaxcs.Model(F, variables=2, kind="flow", dt=0.1, start_range=(0, 1), coupling="laplacian", component="all")
    settings = {"model": model, "set": {"sigma": 0.01}, "start": [[0.1, 0.5]], "transient": 40_000, "steps": 20_000}
    scanned = jaxcs.scan("complete:2", precision="float32", **settings)
    assert scanned.transverse.item() == pytest.approx(-0.002 - 2 * 0.01, rel=1e-3)


def test_an_absent_population_that_the_guard_lifts_has_a_notice(caplog):
    model = jaxcs.Model(lambda x, p: x * (1 - x), kind="flow", variables=["prey"], start_range=(0, 1))
    settings = {"model": model, "set": {"sigma": 0}, "start": [0.1, 0], "transient": 5000}
    assert jaxcs.simulate("complete:2", noise=0, **settings).mean_state.values == pytest.approx([1, 0])
    assert "lifts" not in caplog.text
    jaxcs.simulate("complete:2", **settings | {"start": "0.1|u", "set": {"sigma": 0, "u": [0.5, 0, 1]}})
    assert "lifts prey off its start of 0" in caplog.text


def test_a_shallower_fall_near_extinction():
    def F(x, p):
        return x * (1e-3 + 3 * (jnp.cos(p.t) + 0.8 * jnp.cos(2 * p.t)) - x)

    model = jaxcs.Model(F, kind="flow", dt=np.pi / 32, start_range=(0, 0.1))
    settings = {"model": model, "set": {"sigma": 0}, "start": 1e-3, "transient": 64 * 1500, "steps": 64 * 500}
    assert jaxcs.simulate("complete:1", **settings).mean_state.item() == pytest.approx(1e-3, rel=2e-3)
    assert jaxcs.simulate("complete:1", dt=np.pi / 32, **settings).status == Status.step_too_long


def test_errors_that_a_fast_stage_forgets_mark_no_epidemic():
    def F(state, p):
        infected, exposed, susceptible = state
        caught = 1800 * (1 + 0.05 * jnp.cos(2 * np.pi * p.t)) * susceptible * infected
        return 35.84 * exposed - 100.02 * infected, caught - 35.86 * exposed, 0.02 * (1 - susceptible) - caught

    ranges = [(1e-5, 1e-3), (1e-5, 1e-3), (0.03, 0.1)]
    model = jaxcs.Model(F, variables=3, kind="flow", start_range=ranges, phase=())
    settings = {"model": model, "set": {"sigma": 0}, "start": [[1e-4, 1e-4, 0.2]], "dt": 0.005, "steps": 6000}
    assert jaxcs.simulate("complete:1", **settings).status == Status.ok


def test_a_stiff_cycle_that_goes_far_has_not_diverged():
    def brusselator(state, p):
        x, y = state
        return 1 - 21 * x + x**2 * y, 20 * x - x**2 * y

    model = jaxcs.Model(brusselator, variables=2, kind="flow", dt=0.01, start_range=(0.1, 3), phase=())
    found = jaxcs.simulate("complete:1", model=model, set={"sigma": 0}, start="1,1", steps=20_000)
    right = solve_ivp(lambda _, state: brusselator(state, None), (0, 200), [1, 1], "LSODA", rtol=1e-10, atol=1e-12)
    assert found.status != Status.diverged
    assert found.state.values[-1, 0] == pytest.approx(right.y[:, -1], rel=1e-3)
