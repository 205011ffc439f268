"""Mathieu's equation in its narrow stable bands, where a tangent magnifies the errors of the step."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from case_models import flow
from scipy.integrate import solve_ivp

import jaxcs
from jaxcs import Status

pytestmark = pytest.mark.slow
MATHIEU = flow(
    lambda s, p: (s[1], -p.damping * s[1] - p.w**2 * (1 + p.depth * jnp.cos(p.drive * p.t)) * s[0]),
    parameters={"damping": 1.0, "w": 1.0, "depth": 3.0, "drive": 3.0},
    variables=2,
    dt=0.05,
)
AT_REST = {"model": MATHIEU, "start": "0,0"}


def floquet(w, damping=1, depth=3, drive=3):
    def field(t, y):
        return (np.array([[0, 1], [-(w**2) * (1 + depth * np.cos(drive * t)), -damping]]) @ y.reshape(2, 2)).ravel()

    period = 2 * np.pi / drive
    end = solve_ivp(field, (0, period), np.eye(2).ravel(), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return np.log(abs(np.linalg.eigvals(end.reshape(2, 2))).max()) / period


def test_a_scan_across_a_band():
    w = np.linspace(5.72, 5.77, 21)
    found = jaxcs.scan("complete:2", **AT_REST, set={"sigma": 0, "w": w})
    error = found.transverse.values.ravel() - np.array(list(map(floquet, w)))
    assert (abs(error) < 3 * found.transverse_stderr.values.ravel()).all() and abs(error).max() < 0.01


def test_a_spectrum():
    values = {"w": 8.25, "damping": 2, "drive": 2}
    found = jaxcs.stability("complete:2", **AT_REST, set={"sigma": 0, **values})
    assert found.groups[0].exponents[0] == pytest.approx(floquet(**values), abs=1e-3)


def test_a_sweep():
    found = jaxcs.sweep("complete:1", **AT_REST, set={"sigma": 0, "w": [5.75]})
    assert found.parallel_exponent.values == pytest.approx(floquet(5.75), abs=0.01)


def test_the_pure_function_has_the_exponent_and_no_gradient(x64):
    reduced = jaxcs.reduce("complete:2", model=MATHIEU, set={"sigma": 0})
    value, slope = jax.value_and_grad(
        lambda w: jaxcs.exponents(reduced, {"w": w}, start=jnp.zeros((1, 2))).transverse[0]
    )(5.75)
    assert value == pytest.approx(floquet(5.75), abs=0.01) and np.isnan(slope)


def test_a_step_that_is_kept_is_marked():
    values = {"sigma": 0, "w": 8, "damping": 0.2, "depth": 1.5, "drive": 1}
    assert jaxcs.scan("complete:2", **AT_REST, set=values, dt=0.05).status == Status.step_too_long
