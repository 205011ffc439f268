"""Orbits whose amplitude nothing restores, against Floquet exponents and elliptic integrals."""

import jax
import numpy as np
import pytest
from case_models import flow
from scipy.integrate import solve_ivp
from scipy.special import ellipk

import jaxcs
from jaxcs import Status

pytestmark = pytest.mark.slow
DUFFING = {"model": "duffing", "component": "x->y"}
UNDAMPED = {"force": 0, "damping": 0}


def floquet(field, start, period, sigma):
    """Of two nodes whose first variables act on their second."""

    jacobian = jax.jit(jax.jacfwd(lambda x: jax.numpy.array(field(x))))

    def with_tangents(_, values):
        across = np.asarray(jacobian(values[:2])) - [[0, 0], [2 * sigma, 0]]
        return np.r_[field(values[:2]), (across @ values[2:].reshape(2, 2)).ravel()]

    with jax.enable_x64(True):
        end = solve_ivp(with_tangents, (0, period), np.r_[start, 1, 0, 0, 1], "DOP853", rtol=1e-10, atol=1e-10).y[:, -1]
    assert end[:2] == pytest.approx(start, abs=1e-3)
    return np.log(abs(np.linalg.eigvals(end[2:].reshape(2, 2))).max()) / period


def cubic(x):
    return x[1], -(x[0] ** 3)


@pytest.mark.parametrize(("size", "sigma", "transient"), [(7, 37, 5000), (5, 21.25, 500_000), (6, 26.64, 500_000)])
def test_the_steps_do_not_drain_an_undamped_oscillator(size, sigma, transient):
    settings = {"set": UNDAMPED | {"sigma": sigma}, "start": [[size, 0]], "transient": transient}
    found = jaxcs.scan("complete:2", **DUFFING, **settings)
    right = floquet(cubic, [size, 0], 4 * ellipk(0.5) / size, sigma)
    assert abs(found.transverse.item() - right) < min(2 * found.transverse_stderr.item(), 0.003)
    assert jaxcs.scan("complete:2", **DUFFING, **settings, dt=0.02).status == Status.step_too_long


def test_nor_in_the_pure_function_or_beside_a_damped_variable():
    model = flow(lambda x, p: (*cubic(x), x[1] - 5 * x[2]), variables=["x", "y", "z"], dt=0.02)
    with jax.enable_x64(True):
        reduced = jaxcs.reduce("complete:2", model=model, component="x->y")
        found = jaxcs.exponents(reduced, {"sigma": 37.0}, [[7.0, 0, 0]], steps=50_000, transient=5000)
    assert found.transverse[0] == pytest.approx(floquet(cubic, [7, 0], 4 * ellipk(0.5) / 7, 37), abs=0.003)


def test_the_steps_do_not_shrink_a_cycle_that_attracts_weakly():
    def field(x):
        return x[1], 0.003 * (1 - x[0] ** 2) * x[1] - x[0] - 30 * x[0] ** 3

    start = [1.9110057, 0]
    turns = solve_ivp(lambda _, x: field(x), (0, 1), start, "DOP853", events=lambda _, x: x[1], rtol=1e-11, atol=1e-11)
    model = flow(lambda x, p: field(x), variables=["x", "y"], dt=0.02)
    lengths = {"steps": 200_000, "transient": 100_000}
    found = jaxcs.scan("complete:2", model=model, component="x->y", set={"sigma": [85, 93]}, start=[start], **lengths)
    right = [floquet(field, start, turns.t_events[0][2], sigma) for sigma in (85, 93)]
    assert found.transverse.values.ravel() == pytest.approx(right, rel=2e-3)


def test_a_sweep_does_not_add_up_the_damping_along_its_path():
    found = jaxcs.sweep("complete:1", model="duffing", set={"sigma": "0:1:30"} | UNDAMPED, start="7,0")
    assert abs(found.mean_frequency / (2 * np.pi * 7 / (4 * ellipk(0.5))) - 1).max() < 1e-3


def test_a_pendulum_that_only_just_goes_over_the_top_keeps_doing_so():
    settings = {"model": "swing", "set": {"bus": 25, "damping": 0, "sigma": 0}, "start": "0,10.003"}
    found = jaxcs.simulate("complete:1", **settings, steps=500_000, keep=1)
    assert found.mean_frequency.item() == pytest.approx(np.pi * 5 * 1.0003 / ellipk(1 / 1.0003**2), rel=0.01)
