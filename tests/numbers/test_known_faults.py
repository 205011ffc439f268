"""Inputs that once gave a wrong number with the status `ok`, each with its right value."""

import math

import case_models as models
import jax
import numpy as np
import pytest
from helpers import compilations

import jaxcs
from jaxcs import Status

LANDAU = {"model": "stuart-landau", "component": "all"}


@pytest.mark.slow
def test_a_delayed_network_with_a_fast_mode():
    found = jaxcs.stability("complete:200", model="kuramoto", delay=0.5, set={"sigma": 1, "lag": 1.55}, start=0)
    assert found.status == "ok" and found.groups[0].exponents[0] == pytest.approx(-10.48, abs=0.02)


def test_a_delayed_master_stability_function_with_a_large_degree():
    found = jaxcs.msf(model="kuramoto", delay=0.5, set={"sigma": 1, "degree": 200, "alpha": 5}, start=0, steps=100_000)
    assert found.status == Status.ok and found.exponent.item() == pytest.approx(-0.0501, abs=2e-4)


@pytest.mark.parametrize(
    ("settings", "exponent"),
    [
        ({"model": models.forced_decay, "set": {"sigma": 0.1}, "start": 0, "steps": 62832}, -200.2),
        ({"model": models.fast_forcing, "set": {"sigma": 0.1}, "start": 0}, -0.7),
        (LANDAU | {"set": {"sigma": 0.0003, "mu": 0.001, "omega": 19}, "start": "0,0"}, 0.0004),
    ],
    ids=["forced decay", "fast forcing", "small exponent"],
)
def test_a_step_is_divided_or_marked(settings, exponent):
    found = jaxcs.scan("complete:2", **settings)
    assert found.status == Status.ok and found.transverse.item() == pytest.approx(exponent, rel=2e-3)
    dt = getattr(settings["model"], "dt", 0.02)
    assert jaxcs.scan("complete:2", **settings, dt=dt).status == Status.step_too_long


@pytest.mark.parametrize("omega", [315, 629.3])
def test_a_far_detuned_pair_drifts(omega):
    found = jaxcs.simulate("complete:2", model="kuramoto", set={"sigma": 1}, node_set={"omega": [1, omega]})
    assert found.status == Status.ok and found.order_parameter.item() == pytest.approx(2 / math.pi, abs=0.015)


def test_noise_has_its_stationary_variance():
    settings = {"model": models.decay, "set": {"sigma": 0}, "noise_strength": 0.3, "steps": 100_000, "every": 10}
    found = jaxcs.simulate("complete:4", **settings)
    assert found.status == Status.ok and found.state.var().item() == pytest.approx(0.3**2 / 78, rel=0.02)
    assert jaxcs.simulate("complete:4", **settings, dt=0.01).status == Status.step_too_long


def test_a_jump_has_a_status(caplog):
    settings = {"model": models.relay, "set": {"sigma": -0.05}, "start": "1,1", "steps": 200_000}
    found = jaxcs.stability("complete:2", **settings, check_dt=True)
    assert found.status == "discontinuous" and not found.stable and math.isnan(found.groups[0].exponents[0])
    assert "jump" in caplog.text


def test_a_constant_past_hides_no_direction():
    found = jaxcs.stability("complete:3", model="kuramoto", delay=2, set={"sigma": -1, "omega": 0})
    assert found.parallel_exponent == pytest.approx(1.9603, abs=1e-3)
    found = jaxcs.stability(
        "complete:3", model=models.halving, delay=3, set={"sigma": 0.2}, start=0, leading=4, transient=0
    )
    assert found.groups[0].exponents == pytest.approx([-0.274] * 4 + [-0.531] * 4, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [1, 2])
def test_a_mode_that_no_past_enters_has_only_its_own_exponents(delay):
    three, two = (jaxcs.stability("ring:4,1", **LANDAU, set={"sigma": 0.1}, delay=delay, leading=n) for n in (3, 2))
    assert three.status == "ok" and three.stable and min(three.groups[0].exponents) > -5
    assert three.groups[0].exponents[0] == pytest.approx(two.groups[0].exponents[0], abs=1e-3)


def test_a_sweep_regains_a_component_that_underflowed():
    described = {"model": "logistic", "node_set": {"r": ["a", 2.9]}, "set": {"a": [2.5, 3.2, 3.9], "sigma": 0.01}}
    found = jaxcs.sweep(np.array([[0, 0], [1, 0]]), **described)
    assert found.parallel_exponent.sel(a=3.9).values == pytest.approx([0.496] * 2, abs=0.02)


def test_stopping_waits_for_the_bursts():
    found = jaxcs.msf(model="hindmarsh-rose", set={"alpha": [0.5, 0.8, 1, 2]}, stderr=0.01)
    at = found.sel(alpha=0.8)
    assert abs(at.exponent - 0.008) < 3 * at.exponent_stderr and at.exponent > 0
    assert found.zeros.values == pytest.approx([0.93], abs=0.06)


def test_a_formula_follows_the_parameters_of_the_pure_function():
    reduced = jaxcs.reduce("complete:4", "1-4", model="logistic", set={"r": "2.5+1.5*sigma"})
    assert jaxcs.exponents(reduced, {"sigma": 0.2}, [0.3]).transverse[0] == pytest.approx(-1.8326, abs=1e-3)


@pytest.mark.slow
def test_a_delay_is_judged_by_the_values_that_were_given(x64):
    described = {"network": "complete:3", **LANDAU, "delay": "T-tau", "set": {"T": 3, "tau": 1, "sigma": 0.15}}
    pure = jaxcs.exponents(jaxcs.reduce(**described), {}, [[1, 0]])
    plain = jaxcs.scan("complete:3", **LANDAU, delay=2, set={"sigma": 0.15}, start="1,0", steps=10_000, transient=1000)
    assert pure.status == Status.ok and pure.transverse[0] == pytest.approx(plain.transverse.item(), abs=1e-9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"node_set": {"omega": [2, 2, 2]}, "delay": "2*pi/omega"}, "omega, which has a value for each node"),
        ({"node_set": {"omega": [2, 2, 2], "mu": "omega"}}, "omega, which has a value for each node"),
        ({"node_set": {"omega": [2, 2, 2]}, "start": "omega,0"}, "omega, which has a value for each node"),
        ({"delay": "1+0.5*sin(t)"}, "delay cannot depend on time"),
        ({"set": {"sigma": "sin(t)"}}, "cannot depend on time"),
    ],
)
def test_no_default_stands_in_for_a_name(settings, message):
    with pytest.raises(jaxcs.InputError, match=message):
        jaxcs.stability("complete:3", **LANDAU | {"set": {"sigma": 0.3}} | settings)


def test_a_name_that_serves_twice_gets_a_notice(caplog):
    jaxcs.stability("complete:2", model=models.lorenz, set={"sigma": 2}, steps=100)
    assert "serves as both" in caplog.text and "rename" in caplog.text


def test_the_pure_function_has_the_statuses_of_the_analyses(x64):
    reduced = jaxcs.reduce("complete:3", "1-3", model="logistic")
    parked = jax.jit(lambda sigma: jaxcs.exponents(reduced, {"sigma": sigma, "r": 4}, [0.5], steps=20_000))(1 / 15)
    assert parked.status == Status.ok and parked.transverse[0] == pytest.approx(0.470, abs=0.005)
    alone = jaxcs.exponents(jaxcs.reduce("complete:1", model="logistic"), {"sigma": 0}, [0.3])
    assert alone.status == Status.no_clusters and alone.parallel == pytest.approx(math.log(2), abs=0.01)
    delayed = jaxcs.reduce("complete:3", model="logistic", delay="tau")
    assert jaxcs.exponents(delayed, {"sigma": 0.1, "tau": 1.5}, [0.3]).status == Status.invalid


def test_a_delay_is_bounded_at_every_point():
    grids = {"sigma": 0.2, "n": "0:100:101", "k": "0:100:101"}
    found = jaxcs.scan("complete:3", model=models.halving, delay="max(1,n-k-80)", set=grids, start=0)
    assert found.transverse.sel(n=100, k=0).item() == pytest.approx(-0.0426, abs=5e-4)


@pytest.mark.slow
def test_a_start_chooses_its_pattern():
    found = jaxcs.stability("ring:20,3", model="kuramoto", set={"sigma": 1}, start="2*pi*2*i/20")
    assert found.clusters == [[node, node + 10] for node in range(1, 11)] and found.status == "ok"
    assert found.parallel_exponent == pytest.approx(0.0729, abs=1e-3) and not found.stable


def test_a_large_state_has_not_diverged():
    found = jaxcs.stability("complete:2", model=models.large, set={"sigma": 0.5}, start=1)
    assert found.status == "ok"
    assert (found.groups[0].exponents[0], found.parallel_exponent) == pytest.approx((-2, -1))


def test_a_derivative_that_overflows_says_so(caplog):
    found = jaxcs.stability("complete:2", model=models.steep, set={"sigma": 0.5}, start=-1)
    assert found.status == "no_derivative" and "derivative" in caplog.text and "diverged" not in caplog.text


@pytest.mark.slow
def test_long_sums_are_exact_in_float32():
    described = {"model": "kuramoto", "set": {"sigma": 0.1}, "node_set": {"omega": [1, 1.5]}}
    found = jaxcs.simulate("complete:2", **described, precision="float32", steps=10_000_000, keep=1)
    assert found.mean_frequency.values == pytest.approx([1.0209, 1.4791], abs=2e-4)
    # That flow is run in float64 for its length, but this map is not.
    found = jaxcs.simulate("complete:1", model="logistic", set={"sigma": 0, "r": 2.8}, precision="float32", steps=10**7)
    assert found.mean_state.item() == pytest.approx(1 - 1 / 2.8, abs=1e-6)
    assert found.state.std() > 1e-7  # Its guard noise.


@pytest.mark.slow
def test_a_forced_design_is_checked_from_its_own_start():
    ranges = {"sigma": "0:0.05", "force": "0.2:0.4", "stiffness": 1, "omega": 1.5}
    found = jaxcs.design("ring:4,1", "1 3|2 4", model="duffing", component="x->y", set=ranges, steps=50_000, seconds=6)
    assert found.met and found.margin > 0


def test_too_many_weights_are_refused_at_once():
    with compilations() as made, pytest.raises(jaxcs.LimitError, match="200,000"):
        jaxcs.design("complete:700", model="logistic", set={"sigma": 1}, edge_weights="0:1", seconds=5)
    assert made == []
