"""Units, starts and directions that a run could lose, against closed forms."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from case_models import flow
from helpers import PAPER, RING

import jaxcs
from jaxcs import Status

pytestmark = pytest.mark.slow


def landau(size, rate):
    """The Stuart-Landau oscillator with this amplitude and this unit of inverse time."""

    def F(state, p):
        x, y = state
        growth = 1 - (x * x + y * y) / size**2
        return rate * (growth * x - p.omega * y), rate * (growth * y + p.omega * x)

    return flow(F, variables=2, component="all", dt=0.02 / rate, parameters={"omega": 1.0})


@pytest.mark.parametrize(("size", "rate"), [(1e-15, 1e9), (1e18, 1e-14)])
def test_a_model_in_any_units(size, rate):
    model, start = landau(size, rate), [[size, 0], [0, size]]
    described = {"model": model, "set": {"sigma": 0.1 * rate}}
    found = jaxcs.stability("complete:2", **described, start=start[:1], steps=10_000)
    assert found.status == "ok" and found.groups[0].exponents == pytest.approx([-0.2 * rate, -2.2 * rate], rel=1e-4)
    described = {"model": model, "set": {"sigma": 0}, "node_set": {"omega": [1, 60]}}
    run = jaxcs.simulate("complete:2", **described, start=start, steps=1000, keep=1)
    expected = [[math.cos(20), math.sin(20)], [-math.sin(1200), math.cos(1200)]]
    assert run.status == Status.ok and np.allclose(run.state[-1] / size, expected, atol=0.02)
    assert run.clusters.values.tolist() == [0, 1]


def test_float32_does_not_lose_the_time_or_a_slow_drift():
    model = flow(lambda s, p: (jnp.cos(p.t) - s[0], 1e-6 * (3 - s[1])), variables=2)
    run = jaxcs.simulate(
        "complete:1", model=model, set={"sigma": 0}, start="0,2", precision="float32", steps=10**7, keep=1
    )
    expected = [(math.cos(1e5) + math.sin(1e5)) / 2, 3 - math.exp(-0.1)]
    assert run.state.values.ravel() == pytest.approx(expected, abs=1e-4)
    model = flow(lambda x, p: 1e-6 * (3 - x))
    run = jaxcs.simulate("complete:1", model=model, set={"sigma": 0}, start=2, precision="float32", steps=10**7, keep=1)
    assert run.state.item() == pytest.approx(expected[1], abs=1e-4)


@pytest.mark.parametrize(("switch", "tolerance"), [(700, 1e-3), (1500, 0.07)])
def test_a_component_that_underflowed_returns(switch, tolerance):
    """In the transient, or even after it."""
    model = jaxcs.Model(lambda s, p: (0.9 * s[0], jnp.where(p.t < switch, 0.01, 1.5) * s[1]), variables=2)
    found = jaxcs.scan("complete:1", model=model, set={"sigma": 0}, start="0,0")
    assert found.parallel_exponent.item() == pytest.approx(math.log(1.5), abs=tolerance)


def test_a_state_for_each_node_chooses_the_pattern_or_must_lie_on_it(caplog):
    found = jaxcs.scan(RING, set=PAPER, start=[1, 2, 2, 1, 2, 2], steps=100)
    assert found.attrs["pattern"] == "1 4|2 3 5 6" and found.initial_state.values.ravel().tolist() == [1, 2]
    assert jaxcs.stability(RING, set=PAPER, start=[1, 2, 1, 1, 1, 1], steps=100).clusters == [[1, 3, 4, 6], [2], [5]]
    given = jaxcs.scan(RING, "2 3 5 6|1 4", set=PAPER, start=[1, 2, 2, 1, 2, 2], steps=100)
    assert given.initial_state.values.ravel().tolist() == [2, 1]
    with pytest.raises(jaxcs.InputError, match="nodes 2 and 3 different states"):
        jaxcs.stability(RING, "1 4|2 3 5 6", set=PAPER, start=[1, 2, 3, 1, 2, 2])
    with pytest.raises(jaxcs.InputError, match="nodes 2 and 3 different states"):
        jaxcs.certify(RING, "2 3 5 6", set=PAPER, start=[1, 2, 3, 1, 2, 2])
    with pytest.raises(jaxcs.InputError, match="simulate"):
        jaxcs.stability(RING, set=PAPER, start="chimera")
    assert "numbers" not in caplog.text
    star = jaxcs.scan("star:3", set=PAPER, start="i/2", steps=100)
    assert star.initial_state.values.ravel().tolist() == [0.5, 1] and "i numbers" in caplog.text


def test_a_start_that_varies_chooses_one_pattern_for_all_points():
    found = jaxcs.scan("ring:12,2", model="kuramoto", set={"sigma": 1, "lag": 0.4, "q": [0, 1, 2, 3]}, start="pi*q*i/6")
    assert found.sizes["cluster"] == 12
    assert found.parallel_exponent.values.ravel() == pytest.approx([0, 0, 0.921061, 3.684244], abs=1e-4)


def test_a_start_on_an_unstable_fixed_point_stays_there():
    found = jaxcs.stability("complete:2", model="logistic", set={"sigma": 0.1, "r": 3.7}, start="1-1/r", steps=1000)
    assert found.parallel_exponent == pytest.approx(math.log(1.7))
    near = jaxcs.stability("complete:2", model="logistic", set={"sigma": 0.1, "r": 3.7}, start="1-1/r+1e-12")
    assert near.parallel_exponent == pytest.approx(0.354, abs=0.005)


def test_nodes_are_compared_at_every_point():
    described = {"model": "kuramoto", "node_set": {"omega": "1+max(0,n-k-99)*i"}}
    grids = {"sigma": 1, "n": "0:100:101", "k": "0:100:101"}
    with pytest.raises(jaxcs.InputError, match="cannot synchronize"):
        jaxcs.scan("complete:2", "1 2", **described, set=grids)
    reduced = jaxcs.reduce("complete:2", **described, set={"sigma": 1, "n": 0, "k": 0})
    statuses = [jaxcs.exponents(reduced, {"n": n}, [0.0], 100).status for n in (50, 100)]
    assert statuses == [Status.ok, Status.invalid]


def test_a_parameter_may_have_the_name_of_a_constant():
    model = jaxcs.Model(lambda x, p: p.a * x, parameters={"a": 0.5, "e": 1.0}, coupling="laplacian")
    found = jaxcs.scan("complete:1", model=model, node_set={"a": ["e/10"]}, set={"sigma": 0, "e": [1, 5]}, start="e")
    assert np.allclose(found.parallel_exponent.values.ravel(), np.log([0.1, 0.5]))
    assert found.initial_state.values.ravel().tolist() == [1, 5]


def test_float32_keeps_a_large_state_off_rounding_cycles():
    model = jaxcs.Model(lambda x, p: p.r * x * (1 - x / 1e15), parameters={"r": 4.0}, coupling="laplacian")
    settings = {"model": model, "set": {"r": (3.92, 3.99, 400), "alpha": 0}, "steps": 4000, "start": [4e14]}
    rough, exact = (jaxcs.msf(**settings, precision=precision) for precision in ("float32", "float64"))
    apart = abs(rough.exponent - exact.exponent) > 4 * np.hypot(rough.exponent_stderr, exact.exponent_stderr)
    assert apart.mean() < 0.02


def test_float32_does_not_stall_a_slow_phase():
    values = {"sigma": 0, "omega": [1e-6, 5e-4, 1]}
    run = jaxcs.simulate("complete:2", model="kuramoto", set=values, start=5, precision="float32", keep=1)
    assert run.mean_frequency.values[:, 0] == pytest.approx(values["omega"], rel=3e-4)


def test_a_spectrum_in_unlike_units():
    """A focus with the exponents -0.5, -0.5 and -2, whose last variable is 1e18 times as large as the others."""
    units = np.array([1, 1, 1e18])
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    matrix = units[:, None] * (rotation @ [[-0.5, 1, 0], [-1, -0.5, 0], [0, 0, -2]] @ rotation.T) / units
    settings = {"set": {"sigma": 0}, "start": [units], "steps": 20_000}
    model = flow(lambda x, p: matrix @ (x - units), variables=3, start_range=[(unit, 2 * unit) for unit in units])
    found = jaxcs.stability("complete:2", model=model, **settings)
    assert found.status == "ok" and found.groups[0].exponents == pytest.approx([-0.5, -0.5, -2], abs=0.01)
    found = jaxcs.stability("complete:2", model=flow(model.F, variables=3), **settings)
    assert found.status != "ok" or found.groups[0].exponents == pytest.approx([-0.5, -0.5, -2], abs=0.01)


def test_the_guard_noise_does_not_feed_a_population_that_has_crashed():
    """Ricker's map at r = 5 falls to 1e-20 and recovers."""
    x, total = 0.3, 0.0
    for _ in range(200_000):
        total += math.log(abs(1 - 5 * x)) + 5 * (1 - x)
        x *= math.exp(5 * (1 - x))
    exponent = pytest.approx(total / 200_000, abs=0.02)
    model = jaxcs.Model(lambda x, p: x * jnp.exp(5 * (1 - x)), start_range=(0.1, 2))
    settings = {"model": model, "steps": 100_000}
    assert jaxcs.scan("complete:2", **settings, set={"sigma": 0}, precision="float32").transverse.item() == exponent
    assert jaxcs.sweep("complete:1", **settings, set={"sigma": [0, 1]}).parallel_exponent.values == exponent
    with jax.enable_x64(False):
        pure = jaxcs.exponents(jaxcs.reduce("complete:2", model=model), {"sigma": 0.0}, [0.3], steps=100_000)
    assert pure.transverse.item() == exponent


def test_a_slow_variable_does_not_freeze_in_float32():
    model = flow(lambda s, p: ((100.5 - s[1]) * s[0], 1e-4 * (101 - s[1])), variables=2, dt=0.02)
    with jax.enable_x64(False):
        reduced = jaxcs.reduce("complete:2", model=model)
        found = jaxcs.exponents(reduced, {"sigma": 0.0}, [[0.0, 100]], steps=1000, transient=1_000_000)
    assert found.state.ravel()[1] == pytest.approx(101 - math.exp(-2.002), abs=1e-4)


def test_the_rounding_of_a_past_in_float32_is_not_divided_away():
    settings = {"model": "kuramoto", "delay": 30, "set": {"sigma": 0.01, "lag": 1.4}, "start": "1"}
    found = jaxcs.scan("complete:3", **settings, precision="float32")
    assert found.recomputed.all() and found.transverse == jaxcs.scan("complete:3", **settings).transverse


def test_a_slow_variable_of_a_map_does_not_stall_in_float32():
    """It would stop at 3.888, where the exponent is 0.46."""
    model = jaxcs.Model(lambda x, p: (x[1] * x[0] * (1 - x[0]), x[1] + 1e-5 * (3.9 - x[1])), variables=2)
    lengths, start = {"steps": 100_000, "transient": 2_000_000}, [[0.3, 2.8]]
    settings = {"model": model, "start": start, "precision": "float32", **lengths}
    run = jaxcs.simulate("complete:1", set={"sigma": 0}, **settings, keep=1)
    assert run.state.values[-1, 0, 1] == pytest.approx(3.9, abs=1e-6)
    swept = jaxcs.sweep("complete:1", set={"sigma": [0, 1e-9]}, **settings).parallel_exponent
    scanned = jaxcs.scan("complete:2", set={"sigma": 0}, **settings).transverse
    with jax.enable_x64(False):
        pure = jaxcs.exponents(jaxcs.reduce("complete:2", model=model), {"sigma": 0.0}, start, **lengths).transverse
    assert np.r_[swept.values.ravel(), scanned.values.ravel(), pure] == pytest.approx(0.496, abs=0.005)


@pytest.mark.parametrize("stopping", [{"settle": True}, {"stderr": 0.01}])
def test_a_run_does_not_stop_within_a_slow_beat(stopping):
    """The phase difference D of two pairs drifts evenly, and each has the rate -2 sigma -+ 2 sigma2 sin D."""
    within, between = np.kron(np.eye(2), 1 - np.eye(2)), np.kron(1 - np.eye(2), np.ones((2, 2)))
    found = jaxcs.scan(
        within,
        "1 2|3 4",
        layers=[{"network": between, "H": lambda x, p: jnp.cos(x)}],
        model="kuramoto",
        node_set={"omega": [1, 1, 1.002, 1.002]},
        set={"sigma": 0.05, "sigma2": 0.1},
        start="0|1.5",
        steps=3_000_000,
        **stopping,
    )
    assert (abs(found.transverse + 0.1) < 3 * found.transverse_stderr).all() and not found.candidate.any()


def test_a_perturbation_on_its_way_down_a_chain_is_no_instability():
    """Both layers are triangular, so every mode has the exponent log 2 + log|1 - sigma - sigma2|."""
    nearest, next_nearest = np.eye(300, k=-1), np.eye(300, k=-2)
    next_nearest[1, 0] = 1
    settings = {"model": "logistic", "set": {"sigma": 0.3, "sigma2": 0.3}, "steps": 2000, "transient": 0}
    found = jaxcs.scan(nearest, "1-300", layers=[next_nearest], **settings)
    assert found.transverse.item() == pytest.approx(math.log(0.8), abs=0.01)


def test_float32_keeps_to_an_invariant_axis():
    """Lorenz's z axis leads to the origin, whose largest eigenvalue is (sqrt(1201) - 11) / 2."""
    settings = {"model": "lorenz", "component": "all", "start": "0,0,5", "precision": "float32", "steps": 5000}
    found = jaxcs.scan("complete:2", **settings, set={"sigma": 2})
    assert found.transverse.item() == pytest.approx((math.sqrt(1201) - 11) / 2 - 4, rel=1e-3)


def test_guard_noise_spares_a_crashing_population_whose_starts_begin_at_zero():
    ricker = jaxcs.Model(lambda x, p: x * jnp.exp(p.r * (1 - x)), parameters={"r": 5.0}, start_range=(0, 2))
    logarithm, growth = -0.7, 0.0
    for _ in range(100_000):
        x = np.exp(logarithm)
        growth += np.log(abs(1 - 5 * x)) + 5 * (1 - x)
        logarithm += 5 * (1 - x)
    found = jaxcs.sweep("complete:1", model=ricker, set={"r": [5], "sigma": 0}, start=0.5, steps=100_000)
    assert found.parallel_exponent.values == pytest.approx(growth / 100_000, abs=0.02)


@pytest.mark.parametrize("rate", [1, 5e-4])
def test_certify_tells_attractors_apart_in_any_unit_of_time(rate):
    """The wells at 1 and -0.5 have the slopes -3 and -1.5."""
    model = flow(lambda x, p: -2 * rate * x * (x - 1) * (x + 0.5), dt=0.01 / rate)
    found = jaxcs.certify("complete:3", "1 2", model=model, set={"sigma": 0.01 * rate}, steps=20_000, noisy_steps=500)
    assert found.sync_exponent / rate == pytest.approx(-3.03, rel=1e-4)


def test_many_starts_do_not_shrink_a_bias_that_they_share():
    """Three equal stages make a tangent grow by the square of the time."""
    model = flow(lambda s, p: (-0.1 * s[0], 0.1 * (s[0] - s[1]), 0.1 * (s[1] - s[2])), variables=3, component="all")
    found = jaxcs.certify("complete:3", "1 2", model=model, set={"sigma": 0.01}, steps=50_000, noisy_steps=500)
    assert abs(found.sync_exponent + 0.13) < 3 * found.sync_stderr
    assert abs(found.coherent_exponent + 0.13) < 3 * found.coherent_stderr


@pytest.mark.parametrize("given", ["start_range", "start"])
def test_float32_does_not_blur_a_small_swing_about_a_large_offset(given):
    """The logistic map's 2-cycle, from 300 to 300.1."""

    def shifted(x, p):
        return 300 + p.r * (x - 300) * (1 - (x - 300) / 0.1)

    start_range, start = ((300.01, 300.09), None) if given == "start_range" else ((-1, 1), 300.03)
    model = jaxcs.Model(shifted, parameters={"r": 3.0}, start_range=start_range)
    r = np.array([3.2, 3.44])
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0, "r": r}, start=start, precision="float32")
    assert found.transverse.values.ravel() == pytest.approx(np.log(abs(4 + 2 * r - r * r)) / 2, abs=1e-3)


def test_an_offset_does_not_widen_the_spread_within_which_a_cluster_holds():
    def intensity(x, p):
        return (1 - jnp.cos(x - 1e5)) / 2

    model = jaxcs.Model(
        lambda x, p: 1e5 - 5.190845510209998 * intensity(x, p) + np.pi / 6, intensity, start_range=(1e5, 1e5 + 6)
    )
    settings = {"set": {"sigma": 0.29096319157126915}, "steps": 100_000, "noisy_steps": 20_000}
    assert jaxcs.certify(RING, "2 3 5 6", model=model, **settings).verdict == "fragile"


def test_a_later_types_coupling_is_not_dropped_in_silence(caplog):
    models = [jaxcs.Model(lambda x, p: x / 2, coupling=kind) for kind in ("laplacian", "adjacency")]
    jaxcs.scan("complete:4", model=models, types="1 2|3 4", set={"sigma": 0.1}, steps=100)
    assert caplog.text.count("differ in their coupling") == 1


@pytest.mark.parametrize("has_range", [True, False])
@pytest.mark.parametrize("offset", [1e6, -1e8])
def test_an_offset_joins_no_nodes_and_rounds_off_no_variance(offset, has_range):
    def logistic(x, p):
        return offset + 3.9 * (x - offset) * (1 - (x - offset))

    start_range = {"start_range": (offset + 0.1, offset + 0.9)} if has_range else {}
    model = jaxcs.Model(logistic, H=logistic, coupling="laplacian", **start_range)
    settings = {"model": model, "set": {"sigma": 0.02}, "start": [offset + 0.3, offset + 0.4]}
    found = jaxcs.simulate("complete:2", **settings, transient=1000)
    x = found.state.values - offset
    assert found.clusters.values.tolist() == [0, 1]
    assert found.order_parameter.item() == pytest.approx(np.sqrt(x.mean(axis=1).var() / x.var(axis=0).mean()))
    assert jaxcs.scan("complete:2", "1|2", **settings).status != Status.merged


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("rest", [1, 1e9])
def test_nodes_at_rest_at_one_value_are_one_cluster_with_full_order(rest, precision):
    model = jaxcs.Model(lambda x, p: 0.9 * x + 0.1 * rest)
    found = jaxcs.simulate("complete:3", model=model, set={"sigma": 0}, transient=1000, precision=precision)
    assert found.clusters.values.tolist() == [0, 0, 0] and found.order_parameter == 1


@pytest.mark.parametrize("steps", [50_000, 250_000, 5_000_000])
def test_float32_rounds_off_no_weak_coupling_and_no_slow_turn(steps):
    """Two phases close as tan(d / 2) = tan(1) exp(-2 sigma t), and their order is cos(d / 2)."""
    settings = {"model": "kuramoto", "precision": "float32", "keep": 1}
    found = jaxcs.simulate("complete:2", **settings, set={"sigma": 1 / (0.02 * steps)}, start="0|2", steps=steps)
    right = np.cos(np.arctan(np.tan(1) * np.exp(-np.linspace(0, 2, 10_001)))).mean()
    assert found.order_parameter.item() == pytest.approx(right, abs=1e-3)
    found = jaxcs.simulate("complete:1", **settings, set={"sigma": 0, "omega": 1e-4}, starts=64)
    assert found.mean_frequency.values == pytest.approx(1e-4, rel=1e-3)


def test_the_guard_noise_does_not_hold_back_a_slow_drift():
    """The drift of a step is smaller than float32's noise."""
    model = jaxcs.Model(lambda x, p: x + 1e-5 * (3.9 - x), start_range=(2.7, 2.9))
    settings = {"model": model, "set": {"sigma": 0}, "start": 2.8, "steps": 300_000, "keep": 1}
    found = jaxcs.simulate("complete:1", **settings, precision="float32")
    assert found.state.item() == pytest.approx(3.9 - 1.1 * np.exp(-3), abs=0.005)


def test_a_population_that_grows_over_several_points_of_a_sweep_keeps_its_measures():
    model = jaxcs.Model(lambda x, p: p.r * x * (1 - x / 1e12), parameters={"r": 1}, kind="flow")
    found = jaxcs.sweep("complete:1", model=model, set={"sigma": 0, "r": [0.01, 0.06, 0.1]}, start=1)
    assert (found.status == jaxcs.Status.ok).all()
    assert np.isfinite(found.mean_state).all()


def test_float32_merges_no_nodes_that_swing_little_about_an_offset():
    model = jaxcs.Model(lambda x, p: 1 + 3.9 * (x - 1) * (1 - (x - 1) / 1e-4), start_range=(1.00001, 1.00009))
    found = jaxcs.simulate("ring:8,1", model=model, set={"sigma": 0}, precision="float32")
    assert found.clusters.values.tolist() == list(range(8))


def test_the_pure_function_in_float32_keeps_the_digits_of_large_values():
    values = {"omega0": 1215300.7, "tau": 50.7, "lag": "omega0*tau", "sigma": 0.5}
    lagged = jaxcs.exponents(jaxcs.reduce("complete:2", model="kuramoto", set=values), {}, [0.3])
    assert lagged.transverse[0] == pytest.approx(-np.cos(1215300.7 * 50.7), rel=1e-4)
    adler = jaxcs.Model(
        lambda x, p: (p.w - p.w0) - jnp.sin(x), parameters={"w": 1215300.7, "w0": 1215300}, kind="flow", angles=["x"]
    )
    detuned = jaxcs.exponents(jaxcs.reduce("complete:2", model=adler), {"sigma": 0}, [0.3])
    assert detuned.transverse[0] == pytest.approx(-np.sqrt(0.51), rel=1e-3)


@pytest.mark.parametrize("offset, exponent", [(-1e-9, -6.9), (1e-9, -2.1), (0, 1.61)])
def test_the_pure_function_in_float32_rounds_no_start_onto_a_steady_state(offset, exponent):
    model = jaxcs.Model(lambda x, p: -(x - 0.3) * (x - 1) * (x + 2), kind="flow")
    found = jaxcs.exponents(jaxcs.reduce("complete:2", model=model), {"sigma": 0}, [0.3 + offset], transient=5000)
    assert found.transverse[0] == pytest.approx(exponent, rel=1e-3)


def test_a_growth_that_levels_off_after_an_early_try_has_not_diverged():
    model = jaxcs.Model(lambda x, p: 0.2 * x * (1 - x / 1e23), kind="flow")
    found = jaxcs.scan(
        "complete:2", model=model, set={"sigma": 0}, start=1, steps=2_000_000, transient=5000, settle=True
    )
    assert found.status == Status.ok
    assert abs(found.transverse + 0.2) < 3 * found.transverse_stderr
