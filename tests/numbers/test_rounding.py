"""Orbits whose exponents floating point cannot tell are never `ok`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from case_models import flow

import jaxcs
from jaxcs import Status

pytestmark = pytest.mark.slow


def replicator(x, p):
    return x / (x + (1 - x) * jnp.exp(62 * (x - p.b)))


def ricker(x, p):
    return x * jnp.exp(p.r * (1 - x))


def test_a_map_that_rounds_to_one_is_undecided_and_its_mirror_image_is_not():
    model = jaxcs.Model(replicator, H=replicator, parameters={"b": 0.7}, start_range=(0.05, 0.95), coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"b": [0.7, 0.3], "sigma": 0.01}, start=0.5)
    assert found.status.values.ravel().tolist() == [Status.not_converged, Status.ok]


def test_a_map_that_underflows_is_undecided():
    model = jaxcs.Model(ricker, H=ricker, parameters={"r": 3.0}, start_range=(0.1, 2), coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"r": [5, 8], "sigma": 0.01}, start=0.5)
    assert found.status.values.ravel().tolist() == [Status.ok, Status.not_converged]


def test_a_flow_that_rounding_strands_on_an_unstable_state_is_undecided():
    model = flow(lambda x, p: x * (1 - x) * (3 * jnp.sin(0.1 * p.t) + 0.1 * (0.5 - x)), dt=0.05)
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.001}, start=0.5, steps=500_000)
    assert found.transverse_stderr.item() == np.inf and found.status.item() == Status.not_converged


def test_a_flow_that_its_start_leads_to_a_saddle_has_the_saddles_exponent():
    model = flow(lambda s, p: (1 - s[0], 0.5 * s[1]), variables=2)
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0}, start="0,0")
    assert found.transverse.item() == pytest.approx(0.5) and found.status.item() == Status.ok


def test_an_orbit_that_comes_to_rest_on_a_kink_has_no_exponent(x64):
    model = jaxcs.Model(lambda x, p: -x, H=lambda x, p: jax.nn.relu(x), kind="flow")
    settings = {"model": model, "set": {"sigma": -1.5}, "start": 0.5, "transient": 100}
    early, late = (jaxcs.scan("complete:3", steps=steps, **settings) for steps in (300, None))
    assert early.transverse.item() == pytest.approx(0.5) and late.status.item() == Status.no_derivative
    reduced = jaxcs.reduce("complete:3", model=model)
    assert jaxcs.exponents(reduced, {"sigma": -1.5}, [0.0]).status == Status.no_derivative


def test_rest_on_a_kink_of_the_second_derivative_is_harmless():
    drag = flow(lambda x, p: -x - x * abs(x))
    found = jaxcs.scan("complete:2", model=drag, set={"sigma": 0.1}, start=0)
    assert found.transverse.item() == pytest.approx(-1.2) and found.status.item() == Status.ok


def test_a_delayed_difference_rests_on_its_kink_only_at_a_steady_state():
    model = jaxcs.Model(
        lambda x, p: p.omega + 0 * x,
        H=lambda d, p: abs(jnp.sin(d)),
        parameters={"omega": 0.0},
        variables=["x"],
        angles=["x"],
        kind="flow",
        coupling="difference",
    )
    found = jaxcs.scan("complete:3", model=model, set={"sigma": 0.1, "omega": [0, 1]}, delay=0.5, start=1)
    assert found.status.values.ravel().tolist() == [Status.no_derivative, Status.ok]


def test_a_simulation_that_sticks_to_a_jump_is_marked():
    friction = flow(lambda s, p: (s[1], -s[0] - p.grip * jnp.sign(s[1])), variables=2, parameters={"grip": 0.3})
    found = jaxcs.simulate("complete:1", model=friction, set={"sigma": 0, "grip": [0.001, 0.3]}, start="2,0")
    assert found.status.values.ravel().tolist() == [Status.ok, Status.discontinuous]


def clipped(s, p):
    """x is chaotic, and clipped the more rarely the smaller e is. It does not act on y."""
    x, y = s
    return jnp.minimum(4 * x * (1 - x), 1 - p.e * y), p.r * y * (1 - y)


def test_a_simulation_with_a_reset_is_marked():
    """A step that passes the threshold goes on at its speed, which gave 6.2 for a frequency of 4.27."""
    model = jaxcs.Model(lambda x, p: 1 + x * x, kind="flow", angles={"x": 10}, start_range=(0, 1))
    assert jaxcs.simulate("complete:1", model=model, set={"sigma": 0}).status.item() == Status.discontinuous


CLIPPED = jaxcs.Model(
    clipped, H=clipped, variables=2, parameters={"e": 1e-5, "r": 4.0}, coupling="laplacian", start_range=(0.1, 0.9)
)


def test_a_direction_that_lags_far_between_two_clips_is_neither_wiped_out_nor_lifted():
    settings = {"model": CLIPPED, "steps": 50_000, "set": {"sigma": 0.02, "r": 2.5, "e": np.geomspace(1e-7, 1e-2, 30)}}
    found = jaxcs.scan("complete:2", **settings)
    swept = jaxcs.sweep("complete:1", **settings)
    for status, error, stderr in (
        (found.status, found.transverse - np.log(0.5 * 0.96), found.transverse_stderr),
        (swept.status, swept.parallel_exponent - np.log(0.5), swept.parallel_stderr),
    ):
        assert set(status.values.ravel()) == {Status.ok, Status.no_derivative}
        assert ((abs(error) < 3 * stderr) | (status == Status.no_derivative)).all()
    spectrum = jaxcs.stability("complete:2", model=CLIPPED, set={"sigma": 0.02, "r": 3.6, "e": 1e-5}, starts=1)
    assert spectrum.status == "no_derivative"


@pytest.mark.parametrize("delay", [None, 3, 100])
def test_a_clip_of_every_direction_wipes_a_tangent_out(delay):
    def both(s, p):
        return tuple(jnp.minimum(4 * x * (1 - x), 0.9) for x in s)

    model = jaxcs.Model(
        both, H=lambda s, p: tuple(jnp.minimum(x, 0.01) for x in s), variables=2, start_range=(0.1, 0.9)
    )
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.1}, delay=delay)
    assert found.transverse.item() == -np.inf and found.status.item() == Status.ok


def test_the_step_is_not_divided_for_tangents_that_rest_on_a_kink():
    model = jaxcs.Model(lambda x, p: 1 - x, H=lambda d, p: jnp.maximum(d, 0), kind="flow", coupling="difference")
    found = jaxcs.scan("complete:2", model=model, delay=0.5, set={"sigma": 3}, steps=30_000)
    assert found.status.item() == Status.no_derivative


def host_and_parasitoid(s, p):
    return s[0] * jnp.exp(p.r * (1 - s[0]) - s[1]), 1.5 * s[0] * (1 - jnp.exp(-s[1]))


def test_a_map_stays_on_the_invariant_line_that_it_starts_on():
    """The host settles at 1, where the parasitoid would grow by 1.5. The coupling takes 2 sigma off that."""
    model = jaxcs.Model(host_and_parasitoid, lambda s, p: s, {"r": 1.0}, 2, coupling="laplacian", start_range=(0, 1))
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.05, "r": [0.5, 1.5]}, start="0.4,0")
    assert (found.status == Status.ok).all()
    assert found.transverse.values.ravel() == pytest.approx(np.log(1.4), abs=1e-6)


def test_a_map_stays_on_the_diagonal_that_it_starts_on():
    """Two equal competitors settle at 0.4 each, where their difference would grow by 1.2."""

    def competitors(s, p):
        return s[0] * jnp.exp(1 - s[0] - 1.5 * s[1]), s[1] * jnp.exp(1 - s[1] - 1.5 * s[0])

    model = jaxcs.Model(competitors, variables=2, start_range=(0, 1))
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0}, start="0.1,0.1")
    assert found.transverse.item() == pytest.approx(np.log(1.2), abs=1e-6)


def test_a_map_that_decays_to_a_kink_is_not_shaken_across_it():
    model = jaxcs.Model(lambda x, p: jnp.maximum(0.8 * x, -3 * x))
    assert jaxcs.scan("complete:2", model=model, set={"sigma": 0}, start=0.5).status.item() == Status.no_derivative


DOUBLING = {
    "beside a rotation": (lambda s, p: (2 * s[0], s[1] + 0.6180339887), 0.0),
    "with a shift": (lambda s, p: (2 * s[0] + p.shift, s[1] / 2), [0.1, 0.37, 0.73]),
}


@pytest.mark.parametrize(("F", "shift"), DOUBLING.values(), ids=DOUBLING)
def test_a_doubling_map_stays_uniform_though_its_digits_run_out(F, shift):
    """The transverse factor is 2 - 2 sigma cos(2 pi x)."""

    def H(s, p):
        return jnp.sin(2 * np.pi * s[0]) / (2 * np.pi), 0.0

    model = jaxcs.Model(F, H, {"shift": 0.0}, ["x", "y"], angles={"x": 1, "y": 1}, coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.4, "shift": shift})
    assert (found.status == Status.ok).all()
    assert found.transverse.values.ravel() == pytest.approx(np.log(1 + np.sqrt(1 - 0.4**2)), abs=0.015)


def test_rounding_closes_no_loop_over_links_that_are_on_in_turn():
    """Along the chain 1 -> 2 -> 3 each difference shrinks by 1 - sigma for half of the time."""

    def logistic(x, p):
        return 4 * x * (1 - x)

    def is_on(p):
        return p.t % (2 * p.turn) < p.turn

    model = jaxcs.Model(
        logistic, lambda x, p: logistic(x, p) * is_on(p), {"turn": 1.0}, coupling="laplacian", start_range=(0.01, 0.99)
    )
    first, second = np.diag([1.0, 0], -1), np.diag([0, 1.0], -1)
    layer = {"network": second, "H": lambda x, p: logistic(x, p) * (1 - is_on(p))}
    values = {"sigma": 0.9, "sigma2": 0.9, "turn": [5, 30, 50]}
    found = jaxcs.scan(first, "1-3", model=model, layers=[layer], set=values)
    assert found.transverse.values.ravel() == pytest.approx(np.log(2) + np.log(0.1) / 2, abs=0.025)


MIRRORED = {"pattern": "1 3|2 4", "model": "lorenz", "component": "z", "set": {"sigma": 5}}


def test_clusters_that_rounding_locks_as_mirror_images_are_undecided():
    """In sums and differences of the clusters, which lose no digits, the exponent is -0.65. Locked, it is +0.68."""
    found = jaxcs.stability("ring:4,1", **MIRRORED)
    assert found.status == "not_converged"
    assert found.groups[0].exponents[0] == pytest.approx(-0.65, abs=0.15)


def test_clusters_that_start_as_mirror_images_stay_so():
    found = jaxcs.stability("ring:4,1", **MIRRORED, start="1,2,20|-1,-2,20")
    first, second = np.array(found.state)
    assert found.status == "ok" and not found.stable
    assert (first * [-1, -1, 1] == second).all()


def test_a_variable_that_rounding_parks_beside_a_chaotic_one_is_freed(x64):
    """With random bits in place of the doubling map the exponent is -0.268. Parked at 0 it is +0.175."""

    def skewed(state, p):
        gain = 10 + 4 * jnp.cos(2 * np.pi * state[0])
        return 2 * state[0], gain * (1 - jnp.cos(state[1])) / 2 + np.pi / 6

    model = jaxcs.Model(skewed, H=skewed, variables="xy", angles={"x": 1, "y": 2 * np.pi}, coupling="laplacian")
    described = {"model": model, "set": {"sigma": 0.35}}
    scanned = jaxcs.scan("complete:2", **described, start="0.3,1", steps=50_000)
    curve = jaxcs.msf(model=model, set={"alpha": 0.7}, start="0.3,1", steps=50_000)
    pure = jaxcs.exponents(jaxcs.reduce("complete:2", **described), {}, [[0.3, 1]], steps=50_000)
    exponents = [scanned.transverse.item(), curve.exponent.item(), pure.transverse[0]]
    assert exponents == pytest.approx([-0.268] * 3, abs=0.02)
    assert scanned.status.item() == pure.status == Status.not_converged


def test_a_lock_that_attracts_keeps_its_exponent():
    """Both halves of a node follow the logistic map at r = 4, whose exponent is log 2."""

    def halves(state, p):
        first, second = 4 * state * (1 - state)
        return 0.6 * first + 0.4 * second, 0.6 * second + 0.4 * first

    model = jaxcs.Model(halves, H=halves, variables=2, start_range=(0.1, 0.9), coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.4})
    assert found.status.item() == Status.ok and found.transverse.item() == pytest.approx(np.log(0.4), abs=0.01)


@pytest.mark.parametrize("link", [1e-8, 2e-9, 1e-9, 1e-10])
def test_a_link_within_the_tolerance_of_the_degrees_still_counts(link):
    """Two cliques of four relax towards each other at half of its weight."""
    matrix = np.kron(np.eye(2), 1 - np.eye(4))
    matrix[3, 4] = matrix[4, 3] = link
    found = jaxcs.scan(matrix, "1-8", model="kuramoto", set={"sigma": 1})
    assert found.transverse.item() == pytest.approx(-link / 2, rel=1e-2)


@pytest.mark.parametrize("more", [{}, {"precision": "float32"}, {"delay": 0.5}])
@pytest.mark.parametrize("kind", ["flow", "map"])
def test_a_sweep_that_the_guard_noise_shakes_across_a_kink_has_no_exponent(kind, more):
    model = jaxcs.Model(lambda x, p: -x if kind == "flow" else 0.1 * x, H=lambda x, p: jnp.maximum(x, 0), kind=kind)
    more = {"delay": 1} if kind == "map" and "delay" in more else more
    found = jaxcs.sweep("ring:6,1", model=model, start="0.5", set={"sigma": [0.2, 0.3]}, **more)
    assert (found.status == Status.no_derivative).all()


def test_a_sweep_that_rests_beside_a_kink_has_its_exponent():
    model = jaxcs.Model(lambda x, p: 1e-6 - x, H=lambda x, p: jnp.maximum(x, 0), kind="flow")
    for precision in ("float64", "float32"):
        found = jaxcs.sweep("ring:6,1", model=model, start="0.5", set={"sigma": [0.2, 0.3]}, precision=precision)
        assert abs(found.parallel_exponent - (2 * found.sigma - 1)).max() < 1e-4


def test_a_long_cycle_of_rounding_is_seen_beside_a_direction_that_grows_faster():
    """The invasion exponent is the mean of 1 + cos(2 pi x) over a uniform x."""

    def F(state, p):
        x, y = state
        return (2 * x + p.shift) % 1, jnp.exp(1 + jnp.cos(2 * np.pi * x)) * y * (1 - y)

    model = jaxcs.Model(F, parameters={"shift": 0.1}, variables=2, coupling="laplacian", start_range=(0.01, 0.99))
    found = jaxcs.scan("complete:2", model=model, start="0.3,0", set={"sigma": 0, "shift": [0.1, 0.2, 0.3, 0.37]})
    assert abs(found.transverse - 1).max() < 0.03


@pytest.mark.parametrize("epsilon", [1e-15, 1e-8])
def test_an_epsilon_against_a_division_by_zero_does_not_pass_for_no_coupling(epsilon):
    def H(d, p):
        return d * jnp.tanh(abs(d)) / (abs(d) + epsilon)

    model = jaxcs.Model(lambda x, p: 1 - x, H=H, kind="flow", coupling="difference")
    assert jaxcs.scan("complete:2", model=model, set={"sigma": 1}).status == Status.no_derivative


HBAR = 1.0546e-34
WELLS = {
    "parameter": (lambda x, p: -(p.hbar**2 / p.hbar / p.hbar) * x, {"set": {"hbar": HBAR}}),
    "node value": (lambda x, p: -(p.hbar**2 / p.hbar / p.hbar) * x, {"node_set": {"hbar": [HBAR, HBAR]}}),
    "constant": (lambda x, p: -jnp.sin(x * HBAR * 1e-20) * 1e20 / HBAR, {}),
}


@pytest.mark.parametrize(("velocity", "given"), WELLS.values(), ids=WELLS)
def test_a_pure_function_loses_no_term_that_is_below_the_range_of_float32(velocity, given):
    model = jaxcs.Model(velocity, parameters={"hbar": 1.0}, kind="flow", coupling="laplacian")
    with jax.enable_x64(False):
        found = jaxcs.exponents(jaxcs.reduce("complete:2", model=model, **given), {"sigma": 0.1}, [0.5])
    assert (found.status, found.transverse[0]) == (jaxcs.Status.ok, pytest.approx(-1.2))


@pytest.mark.parametrize(("sigma", "start", "name"), [(1e-46, 0.3, "sigma"), (1e40, 0.3, "sigma"), (1, 1e-50, "start")])
def test_a_pure_function_refuses_a_value_that_float32_cannot_hold(sigma, start, name):
    with jax.enable_x64(False), pytest.raises(jaxcs.InputError, match=f"{name} is beyond the range of float32"):
        jaxcs.exponents(jaxcs.reduce("complete:2", model="logistic"), {"sigma": sigma}, [start])


def test_the_guard_of_float32_does_not_add_to_a_faint_noise():
    model = jaxcs.Model(lambda x, p: 1 - x, kind="flow")
    settings = {"starts": 4000, "steps": 2000, "transient": 0, "keep": 1, "precision": "float32"}
    found = jaxcs.simulate("complete:1", model=model, set={"sigma": 0}, noise_strength=1e-5, **settings)
    assert found.state.values.astype(float).var() == pytest.approx(0.5e-10, rel=0.07)
