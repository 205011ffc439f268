"""Inputs that break a shortcut's precondition, with their right values."""

import math

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from helpers import PAPER, PATTERN, RING, compilations, run_cli

import jaxcs
from jaxcs import Status

GRADED = np.eye(40, k=-1) + 0.1 * np.eye(40, k=1)


@pytest.mark.parametrize(
    ("matrix", "sigma", "factor"),
    [
        (GRADED, 1, abs(1 - 1.1 - 2 * 0.1**0.5 * math.cos(math.pi / 40))),
        (GRADED.T, 1, abs(1 - 1.1 - 2 * 0.1**0.5 * math.cos(math.pi / 40))),
        (np.eye(40, k=-1), 0.7, 0.3),
    ],
    ids=["non-normal", "transposed", "defective"],
)
def test_ill_conditioned_eigenvalues(matrix, sigma, factor):
    settings = {"model": "logistic", "set": {"r": 3.9, "sigma": sigma}, "steps": 100_000}
    found, expected = jaxcs.stability(matrix, "1-40", **settings), 0.496 + math.log(factor)
    assert found.groups[0].exponents[0] == pytest.approx(expected, abs=0.006) and found.stable == (expected < 0)
    assert jaxcs.scan(matrix, "1-40", **settings).transverse.item() == pytest.approx(expected, abs=0.006)


def test_the_step_is_divided_for_a_fast_mode(caplog):
    stiff = {"model": "kuramoto", "set": {"sigma": 1}, "steps": 300, "transient": 100}
    assert jaxcs.stability("complete:150", **stiff).groups[0].exponents[0] == pytest.approx(-150, rel=1e-3)
    assert jaxcs.ensemble("complete:150", **stiff).transverse_max.item() == pytest.approx(-150, rel=1e-3)
    stiff["set"] = {"sigma": [0.01, 1, 9]}
    assert jaxcs.scan("complete:150", **stiff).transverse.values.ravel() == pytest.approx([-1.5, -150, -1350], rel=1e-3)
    assert jaxcs.msf(**stiff | {"set": {"alpha": [1, 400]}}).exponent.values == pytest.approx([-1, -400], rel=1e-3)
    marked = jaxcs.scan("complete:150", dt=0.02, **stiff).status.values.ravel()
    assert marked.tolist() == [Status.ok, Status.step_too_long, Status.step_too_long] and "too long" in caplog.text


def test_certify_divides_the_step_too():
    found = jaxcs.certify(
        "star:2",
        "2 3",
        model="kuramoto",
        set={"sigma": 200, "lag": 0.6},
        steps=500,
        transient=200,
        noisy_steps=200,
        starts=2,
    )
    # The leaves lock at phi from the hub, where 2 sin(phi - lag) = sin(-phi - lag).
    assert found.coherent_exponent == pytest.approx(-200 * math.cos(math.atan(math.tan(0.6) / 3) + 0.6), rel=1e-3)


def test_angles_are_wrapped_at_every_step():
    model = jaxcs.Model(lambda x, p: 0.5 * x + jnp.sin(x) + 4, angles=["x"], coupling="laplacian")
    assert jaxcs.msf(model=model, set={"alpha": 0}).exponent.item() == pytest.approx(-0.527, abs=0.002)


V, M, KNOTS = np.array([0.1, 0.3]), np.array([[1 / 3, 0.0], [0.1, 0.1]]), np.array([-9.0, 9.0])


@pytest.mark.parametrize(
    ("F", "slope"),
    [
        (lambda x, p: V * x, 0.3),
        (lambda x, p: M @ x, 1 / 3),
        (lambda x, p: jnp.interp(x, KNOTS, KNOTS / 7), 1 / 7),
        (lambda x, p: jnp.polyval(V, x), 0.1),
        (lambda x, p: jnp.asarray(V)[(x[0] > -99) * 1] * x, 0.3),
    ],
    ids=["product", "matrix", "interp", "polyval", "table"],
)
def test_numpy_constants_keep_their_precision_and_the_users_programs(F, slope):
    before = jax.jit(lambda x: F(x, None))(np.ones(2, np.float32))
    found = jaxcs.scan("complete:1", model=jaxcs.Model(F, variables=2), set={"sigma": 0}, steps=100, transient=200)
    after = jax.jit(lambda x: F(x, None) + 0)(np.ones(2, np.float32))
    assert found.parallel_exponent.item() == pytest.approx(math.log(slope), abs=1e-12)
    assert after.dtype == np.float32 and np.array_equal(before, after)


def test_a_gain_may_use_jax_numpy():
    model = jaxcs.Model(lambda x, p: jnp.exp(p.a) * V[0] * x, parameters={"a": 1.0}, gain=lambda p: jnp.exp(p.a) * V[0])
    assert jaxcs.msf(model=model, coupling="laplacian", set={"alpha": 0}, steps=50).exponent.item() == pytest.approx(
        1 + math.log(0.1)
    )


@pytest.mark.slow
def test_the_logistic_map_neither_escapes_nor_parks():
    runs = jaxcs.simulate(RING, model="logistic", set={"sigma": 0.2}, starts=64, steps=10**6, keep=2)
    assert (runs.status == Status.ok).all()
    found = jaxcs.scan(RING, model="logistic", set={"sigma": 0.1}, starts=1000, steps=10**6)
    assert abs(found.transverse - math.log(1.2)).max() < 0.005


def test_an_orbit_that_rounding_parks_is_run_again():
    found = jaxcs.scan("complete:2", model="logistic", set={"sigma": 0.1}, start=0.5 + 1e-10, steps=20_000)
    assert found.transverse.item() == pytest.approx(math.log(1.6), abs=0.005)


def test_float32_is_not_trusted_where_it_cannot_follow_the_orbit():
    found = jaxcs.scan(RING, PATTERN, set={"beta": 1e6, "sigma": 0.3}, precision="float32", steps=100_000)
    assert found.recomputed and found.status == Status.ok and abs(found.transverse - 12.429).max() < 0.01


def test_certify_tells_of_divergence_and_of_the_users_start():
    assert jaxcs.certify(RING, "2 3 5 6", model="logistic", set={"sigma": 0.1, "r": 9}, steps=500).verdict == "diverged"
    found = jaxcs.certify(RING, "2 3 5 6", set=PAPER, start="1|1|1", noise=0, steps=5000, noisy_steps=1000)
    assert (found.start_verdict, found.verdict) == ("unstable", "chimera") and next(iter(found)) == "start_verdict"


def test_one_node_has_a_parallel_exponent_and_says_so():
    found = jaxcs.scan("complete:1", model="logistic", set={"sigma": 0, "r": [2.5, 4]}, start=0.3)
    assert found.parallel_exponent.values.ravel() == pytest.approx([-math.log(2), math.log(2)], abs=1e-3)
    assert (found.status == Status.no_clusters).all() and (found.initial_state == 0.3).all()


def test_formulas_and_grids_mean_what_they_say():
    assert jaxcs.msf(model="logistic", set={"alpha": "2\u00bd"}, steps=1).alpha == 2.5
    with pytest.raises(jaxcs.InputError, match="LOW:HIGH:COUNT"):
        jaxcs.msf(model="logistic", set={"alpha": "0:0.1:1"})


def test_small_directed_networks():
    ring = nx.cycle_graph(14, nx.DiGraph)
    ring.add_edges_from((node, (node, leaf)) for node in range(14) for leaf in range(2))
    tree = nx.full_rary_tree(2, 23, nx.DiGraph)
    assert [round(10 ** jaxcs.symmetry(one).log10_order) for one in (tree, ring)] == [2**10, 14 * 2**14]
    grown = nx.gn_graph(20, seed=1)
    assert jaxcs.symmetry(grown).log10_order == jaxcs.symmetry(grown.reverse()).log10_order > 0


@pytest.mark.parametrize(
    ("function", "network", "settings", "message"),
    [
        *(
            (jaxcs.scan, RING, {"set": {name: [1, 2], "sigma": name, "beta": 1}}, "name")
            for name in ("start", "group", "status")
        ),
        (jaxcs.scan, RING, {"set": {"K/N": 1, "sigma": 1, "beta": 1}}, "K/N"),
        (jaxcs.stability, "ring:6000,2", {"set": PAPER}, "5,000"),
        (jaxcs.decompose, "ring:6000,2", {}, "5,000"),
    ],
)
def test_refusals_come_before_any_computing(function, network, settings, message):
    with compilations() as made, pytest.raises(jaxcs.InputError, match=message):
        function(network, **settings)
    assert made == []


def test_too_much_json_is_refused():
    done = run_cli("scan", RING, "--set", "sigma=0:1:3000", "--set", "beta=0:1:3000", "--json")
    assert done.returncode == 2 and "--json" in done.stderr and not done.stdout


def test_settling_gives_the_same_signs_whatever_the_batch():
    settings = {"set": {"sigma": "-1:1:16", "beta": "0.5:8:16"}, "steps": 20_000}
    full, early = (jaxcs.scan(RING, PATTERN, **settings, settle=settle) for settle in (False, True))
    assert ((full.transverse > 0) != (early.transverse > 0)).mean() < 0.02 and early.steps_used.median() < 2000
    half = jaxcs.scan(RING, PATTERN, set=settings["set"] | {"sigma": full.sigma.values[:8]}, steps=20_000, settle=True)
    assert half.equals(early.isel(sigma=slice(8)))
    precise = jaxcs.scan(RING, PATTERN, **settings, stderr=0.01)
    assert ((precise.transverse_stderr.max("group") < 0.01) | (precise.steps_used == 20_000)).all()
