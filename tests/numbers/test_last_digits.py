"""Points whose exponents hang on digits that float32 lacks."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcs
from jaxcs import Status


def two_cycle_exponent(r):
    return np.log(abs(4 + 2 * r - r**2)) / 2


def logistic_with(rate):
    return {"F": lambda x, p: rate(p) * x * (1 - x), "start_range": (0.1, 0.9)}


PITCHFORK = {"F": lambda x, p: 1e5 * (p.a - p.b) * x - x**3, "kind": "flow"}
CASES = {
    "a difference below 256": (PITCHFORK, 200.00001, 200, -2),
    "a difference above it": (PITCHFORK, 300.00001, 300, -2),
    "a difference that moves a rest": ({"F": lambda x, p: 1e5 * (p.a - p.b) - x**3, "kind": "flow"}, 9.00001, 9, -3),
    "a difference in a map": (
        logistic_with(lambda p: 3.2 + 5e4 * (p.a - p.b)),
        1000.000004,
        1000,
        two_cycle_exponent(3.4),
    ),
    "an optical phase": (
        logistic_with(lambda p: 3.5 + 0.45 * jnp.cos(2 * np.pi * p.a / p.b)),
        1.3,
        1.55e-6,
        two_cycle_exponent(3.5 + 0.45 * np.cos(2 * np.pi * 1.3 / 1.55e-6)),
    ),
}


@pytest.mark.parametrize(("functions", "a", "b", "of_one_node"), CASES.values(), ids=CASES)
def test_parameters_whose_last_digits_matter(functions, a, b, of_one_node):
    model = jaxcs.Model(**functions, parameters={"a": 1, "b": 1}, coupling="laplacian")
    sigma = 0.1 if model.kind == "flow" else 0  # It keeps an exponent away from 0, where float64 takes over anyway.
    values, exact = {"a": a, "b": b, "sigma": sigma}, of_one_node - 2 * sigma
    with jax.enable_x64(False):
        found = jaxcs.exponents(jaxcs.reduce("complete:2", model=model), values, [0.5])
    assert (found.status, found.transverse[0]) == (Status.ok, pytest.approx(exact, rel=1e-4))
    scanned = jaxcs.scan("complete:2", model=model, set=values, start=0.5, precision="float32")
    assert scanned.transverse.item() == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("offset", [3e3, 1e4, 2e5])
def test_a_motion_about_an_offset_that_no_range_of_starts_shows(offset):
    model = jaxcs.Model(lambda x, p: offset + 2.2 * (x - offset) * (1 - (x - offset)), coupling="laplacian")
    reduced = jaxcs.reduce("complete:2", model=model)

    def exponent(sigma):
        return jaxcs.exponents(reduced, {"sigma": sigma}, [offset + 0.5]).transverse[0]

    with jax.enable_x64(False):
        value, slope = jax.value_and_grad(exponent)(0.1)
    assert value == pytest.approx(np.log(0.4), rel=1e-5)
    assert np.isnan(slope) or slope == pytest.approx(5, rel=0.01)


@pytest.mark.parametrize("node_values", [[4e6 + 0.37] * 2, "b + 0.37 + 0 * i"])
def test_node_values_whose_last_digits_matter(node_values):
    model = jaxcs.Model(lambda x, p: (p.a - p.b) * x - x**3, parameters={"a": 0, "b": 4e6}, coupling="laplacian")
    reduced = jaxcs.reduce("complete:2", model=model, node_set={"a": node_values})
    with jax.enable_x64(False):
        found = jaxcs.exponents(reduced, {"sigma": -0.35}, [0.1])
    assert (found.status, found.transverse[0]) == (Status.ok, pytest.approx(np.log(1.07), rel=1e-5))


def test_weights_that_cancel_between_layers():
    model, pair = jaxcs.Model(lambda x, p: x / 2 + 1, coupling="laplacian"), 1 - np.eye(2)
    reduced = jaxcs.reduce((1e7 + 0.55) * pair, model=model, layers=[1e7 * pair])
    with jax.enable_x64(False):
        found = jaxcs.exponents(reduced, {"sigma": 1, "sigma2": -1}, [0.1])
    assert found.transverse[0] == pytest.approx(np.log(0.6), rel=1e-5)


def test_a_chaotic_run_keeps_its_gradient_where_float64_differs_by_chance():
    """The exponent is near 0, so every start is run again."""
    reduced = jaxcs.reduce("complete:4", model="logistic")
    slope = jax.grad(lambda sigma, x: jaxcs.exponents(reduced, {"sigma": sigma, "r": 3.9}, x).transverse[0])
    with jax.enable_x64(False):
        slopes = jax.vmap(slope, (None, 0))(0.1, np.linspace(0.051, 0.951, 64)[:, None])
    assert np.asarray(slopes) == pytest.approx(-4 / 0.6, rel=1e-4)


def test_a_factor_that_rounding_has_much_of():
    with jax.enable_x64(False):
        found = jaxcs.exponents(jaxcs.reduce("complete:4", model="logistic"), {"sigma": 0.25 - 1e-8}, [0.3])
    assert found.transverse[0] == pytest.approx(np.log(2 * 4e-8), abs=0.01)


@pytest.mark.parametrize(("omega", "sigma", "exact"), [(1, 0, -2), (1, 1e-6, -2), (100, 0.1, -2), (1e6, 0.1, np.nan)])
def test_the_gradient_of_phases_is_given_unless_they_turn_too_fast(omega, sigma, exact):
    reduced = jaxcs.reduce("complete:2", model="kuramoto", node_set={"omega": [omega + 0.3] * 2})
    with jax.enable_x64(False):
        slope = jax.grad(lambda sigma: jaxcs.exponents(reduced, {"sigma": sigma}, [0.5]).transverse[0])(float(sigma))
    assert slope == pytest.approx(exact, rel=1e-3, nan_ok=True)


@pytest.mark.parametrize("order", [(False, True), (True, False)])
def test_one_reduced_system_serves_both_precisions(order):
    node_set = {"omega": "1 + detuning * max(0, min(1, i - 2))"}
    reduced = jaxcs.reduce("complete:4", "1 2|3 4", model="kuramoto", node_set=node_set, set={"detuning": 0.3})
    for is_wide in order:
        with jax.enable_x64(is_wide):
            found = jaxcs.exponents(reduced, {"sigma": 0.1}, [0, np.arcsin(0.75)])
        assert found.transverse[0] == pytest.approx(-0.2 * (1 + np.sqrt(1 - 0.75**2)), rel=1e-4)


def forced(x, p):
    return x * jnp.exp(-1 + p.m * jnp.cos(p.a * p.t))


SLOPES = {  # F, its parameters, the steps, the derivative by m, and whether float32 has the digits for that.
    "a resonant forcing": (forced, {"m": 0.25, "a": 2 * np.pi}, 10_000, 1, True),
    "at a large angle": (forced, {"m": 0.25, "a": 200 * np.pi}, 100_000, 1, False),
    "that is switched off": (forced, {"m": 0, "a": 2000 * np.pi}, 10_000, 1, False),
    "a mild difference behind 0": (lambda x, p: x * (0.5 + p.m * (p.a - 9)), {"m": 0, "a": 9.3}, 100, 0.6, True),
    "a sharp one": (lambda x, p: x * (0.5 + p.m * (p.a - 1e6)), {"m": 0, "a": 1e6 + 0.3}, 100, 0.6, False),
    "a factor near 0": (lambda x, p: x * (p.a + p.m), {"m": -0.5, "a": 0.500001}, 100, 1e6, False),
}


@pytest.mark.parametrize(("F", "values", "steps", "exact", "has_digits"), SLOPES.values(), ids=SLOPES)
def test_a_gradient_is_right_or_nan(F, values, steps, exact, has_digits):
    reduced = jaxcs.reduce("complete:2", model=jaxcs.Model(F, parameters=values), set={"sigma": 0})
    with jax.enable_x64(False):
        slope = jax.grad(lambda m: jaxcs.exponents(reduced, {"m": m}, [0.0], steps).transverse[0])(float(values["m"]))
    assert slope == pytest.approx(exact, rel=1e-3) or (np.isnan(slope) and not has_digits)


@pytest.mark.parametrize("large", [100, 1e6])
@pytest.mark.parametrize("is_traced", [False, True])
def test_weights_that_cancel_within_a_layer(large, is_traced):
    """Nodes 3 and 4 rest at 1, and send a small sum. The others then rest at 1 - sqrt(1 - 2 * sum), their slope."""
    small = 0.3 if large > 100 else 1e-5
    matrix = np.outer([1, 1, 0, 0], [0, 0, large + small, -large])
    model = jaxcs.Model(lambda x, p: p.c + p.k * x**2, parameters={"c": 0, "k": 0})
    reduced = jaxcs.reduce(matrix, "1 2|3 4", model=model, node_set={"c": [0, 0, 1, 1], "k": [0.5, 0.5, 0, 0]})
    with jax.enable_x64(False):
        if is_traced:
            found = jax.jit(lambda reduced: jaxcs.exponents(reduced, {"sigma": 1}, [0.1, 1]))(reduced)
        else:
            found = jaxcs.exponents(reduced, {"sigma": 0.5}, [0.1, 1], weights=(2 * reduced.weights).tolist())
    assert found.transverse[0] == pytest.approx(np.log(1 - np.sqrt(1 - 2 * small)), rel=1e-4)


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize("way", [jax.jacrev, jax.jacfwd])
def test_the_gradient_of_a_strong_contraction_is_right_or_nan(is_wide, way):
    """The tangent underflows between two rescalings, from -22 in float32 and from -44 in float64."""
    model = jaxcs.Model(lambda x, p: jnp.exp(p.a) * jnp.sin(x), parameters={"a": 0.0})
    reduced = jaxcs.reduce("complete:2", model=model, set={"sigma": 0})
    exponents = -np.arange(1.0, 80, 0.25)
    with jax.enable_x64(is_wide):
        slopes = jax.vmap(way(lambda a: jaxcs.exponents(reduced, {"a": a}, [0.0], 160).transverse[0]))(exponents)
    assert (np.isclose(slopes, 1, rtol=1e-3) | (np.isnan(slopes) & (exponents < (-40 if is_wide else -18)))).all()


@pytest.mark.slow
@pytest.mark.parametrize("way", [jax.jacrev, jax.jacfwd])
def test_the_gradient_of_a_long_run(way):
    reduced = jaxcs.reduce("complete:3", model="logistic", set={"sigma": 0.1})
    with jax.enable_x64(False):
        slope = way(lambda r: jaxcs.exponents(reduced, {"r": r}, [0.3], 10**7).transverse[0])(2.7)
    assert slope == pytest.approx(1 / 0.7, rel=1e-3)


def test_a_cycle_far_beyond_its_unit():
    described = {"H": lambda x, p: jnp.sin(x), "coupling": "laplacian", "start_range": (0, 1)}
    model = jaxcs.Model(lambda x, p: 1.2 * jnp.sin(x) + p.b, parameters={"b": 0}, **described)
    shifts, orbit = 1e5 - 2 * np.pi * np.array([15_900, 11_000, 0]), [0.31]
    for _ in range(1000):
        orbit.append(1.2 * np.sin(orbit[-1]) + shifts[0])
    exact = np.log(abs(0.3 * np.cos(orbit[-2:]))).mean()
    found = jaxcs.scan("complete:3", model=model, set={"sigma": 0.3, "b": shifts}, start=0.31, precision="float32")
    assert found.transverse.values.ravel() == pytest.approx(exact, abs=1e-3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("start", [1e-40, 1e-50])
def test_a_start_below_the_range_of_float32(start):
    settings = {"model": "logistic", "set": {"r": [2.4, 2.5], "sigma": 0}, "start": start, "precision": "float32"}
    assert jaxcs.scan("complete:2", **settings).transverse.values.ravel() == pytest.approx(np.log([0.4, 0.5]), abs=1e-3)
    swept = jaxcs.sweep("complete:2", **settings)
    assert swept.mean_state.sel(r=2.5).values == pytest.approx(0.6, abs=1e-3)


@pytest.mark.parametrize("unit", [10, 1e8])
def test_the_guard_noise_of_float32_does_not_outgrow_a_cluster(unit):
    def lorenz(state, p):
        x, y, z = state
        return 10 * (y - x), x * (28 - z / unit) - y, x * (y / unit) - 8 / 3 * z

    model = jaxcs.Model(lorenz, variables=3, kind="flow", dt=0.005, start_range=(-10 * unit, 10 * unit), phase=())
    settings = {"coupling": "laplacian", "set": {"sigma": 5}, "transient": 10_000, "starts": 6}
    found = jaxcs.simulate("complete:3", model=model, precision="float32", **settings)
    assert (found.clusters == 0).all()
    assert (found.pattern_share == 1).all()


@pytest.mark.parametrize("noise", [None, 1e-9, 1e-12])
def test_unstable_synchrony_is_left_under_a_noise_that_float32_would_round_off(noise, caplog):
    settings = {"model": "logistic", "set": {"r": 3.9, "sigma": 0.05}, "pattern": "1 2", "noise": noise}
    found = jaxcs.simulate("complete:2", transient=1000, precision="float32", **settings)
    assert found.clusters.values.tolist() == [0, 1]
    assert ("float32 runs with noise" in caplog.text) == (noise is None)


def test_float32_is_not_trusted_with_a_slope_that_is_as_small_as_its_noise():
    r = 2 + np.array([1e-6, 7e-6, 1e-4, 1e-2])
    found = jaxcs.scan("complete:2", model="logistic", set={"sigma": 0, "r": r}, start="0.5", precision="float32")
    assert found.transverse.values.ravel() == pytest.approx(np.log(r - 2), rel=1e-4)


@pytest.mark.parametrize(("precision", "omega"), [("float64", 1e6), ("float32", 2000)])
def test_a_fast_common_turn_does_not_swallow_the_guard_noise(precision, omega):
    """Phases that repel end opposite, at any frequency."""
    settings = {"model": "kuramoto", "set": {"sigma": -1, "omega": omega}, "start": "0", "precision": precision}
    found = jaxcs.simulate("complete:2", transient=10_000, steps=1000, **settings)
    assert found.status == jaxcs.Status.ok and found.order_parameter < 1e-3
    if precision == "float64":
        assert jaxcs.simulate("complete:2", steps=1000, dt=0.01, **settings).status == jaxcs.Status.step_too_long


def test_float32_leaves_an_unstable_zero_beside_which_it_has_no_digits():
    model = jaxcs.Model(lambda x, p: jnp.exp(0.05 * x) - jnp.exp(0.05 * x**3), kind="flow")
    settings = {"set": {"sigma": 0}, "start": "0", "transient": 60_000, "steps": 2000}
    found = jaxcs.simulate("complete:1", model=model, precision="float32", **settings)
    assert abs(found.mean_state.item()) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("noise", [0, 1e-17])
def test_a_guard_noise_that_is_set_low_marks_no_step(noise):
    found = jaxcs.simulate(
        "complete:2", model="kuramoto", set={"sigma": 1, "omega": 5}, noise=noise, dt=0.01, steps=500
    )
    assert found.status == jaxcs.Status.ok
