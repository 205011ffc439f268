import networkx as nx
import numpy as np
import pytest
import xarray as xr
from helpers import BOX, PAPER, PATTERN, RING, compilations

import jaxcs
from jaxcs.codes import Status
from jaxcs.dynamics import reduction

PLANE = {"sigma": "-1:1:21", "beta": "0:8:17"}
REGULAR = {"sigma": "0.01:0.05:3", "beta": 1.1, "delta": 1.0}  # Fixed points, whose exponents are exact.


def test_dimensions_coordinates_and_values():
    found = jaxcs.scan(
        RING,
        PATTERN,
        set=PAPER | {"sigma": "-0.7:-0.55:4", "delta": [0.3, "pi/6"]},
        start="1|2",
        starts=3,
        steps=100_000,
    )
    assert found.transverse.dims == ("sigma", "delta", "start", "group") and found.beta.dims == ("sigma",)
    assert found.beta.values == pytest.approx(2 * np.pi / 3 - 4 * found.sigma.values)
    point = found.isel(sigma=-1, delta=1, start=0)
    assert point.transverse.values == pytest.approx([0.277, -0.393], abs=0.005)
    assert point.sync_exponent == pytest.approx(0.848, abs=0.005) and point.candidate and point.status == Status.ok


def test_the_share_of_candidates_in_the_box():
    found = jaxcs.scan(RING, PATTERN, set=BOX, samples=8192, steps=2000)
    assert found.transverse.dims == ("point", "start", "group")
    # An independent program found 565 of 20,000 with the large cluster as the stable one.
    assert (found.candidate & (found.transverse[..., 1] < 0)).mean() == pytest.approx(565 / 20_000, abs=0.005)
    ok = found.isel(point=(found.status == Status.ok).values[:, 0])
    assert (
        ok.candidate == ((ok.sync_exponent > 0) & (ok.transverse.min("group") < 0) & (ok.transverse.max("group") > 0))
    ).all()
    assert not found.candidate.values[found.status == Status.merged].any()
    assert {Status.ok, Status.not_converged, Status.merged} == set(found.status.values.ravel())


def test_one_bad_point_does_not_spoil_the_others():
    found = jaxcs.scan("complete:3", model="logistic", set={"sigma": 0.1, "r": [4, 7, 4]}, steps=5000)
    assert found.status.values.ravel().tolist() == [Status.ok, Status.diverged, Status.ok]
    assert found.transverse.values.ravel() == pytest.approx([np.log(1.4), np.nan, np.log(1.4)], abs=2e-3, nan_ok=True)


def test_one_compilation_serves_any_number_of_points_and_steps():
    calm = {"sigma": "0.01:0.05:21", "beta": "0.5:1:17"}  # No run is repeated with noise, which is another kernel.
    jaxcs.scan(RING, PATTERN, set=calm, steps=500)
    with compilations() as made:
        jaxcs.scan(RING, PATTERN, set=calm | {"sigma": "0.01:0.05:300"}, steps=700, starts=2)
        jaxcs.scan(RING, PATTERN, set=calm | {"beta": "0.5:1:9"}, steps=100)
    assert made == []


@pytest.mark.parametrize("loop", ["cpu", "gpu"])
def test_compilations_are_seen(loop):
    with compilations() as made:
        jaxcs.scan("complete:1", model=jaxcs.Model(lambda x, p: 0.123 * x), set={"sigma": 0}, steps=10, loop=loop)
    assert made


def test_a_point_depends_on_its_index_and_the_seed_alone():
    few, many, other = (
        jaxcs.scan(RING, PATTERN, set=BOX, steps=300, **more)
        for more in ({"samples": 50}, {"samples": 700, "starts": 2}, {"samples": 50, "seed": 1})
    )
    xr.testing.assert_equal(few, many.isel(point=slice(50), start=[0]))
    assert not np.array_equal(few.sigma, other.sigma)


def test_every_pattern_agrees_with_its_own_scan():
    with compilations() as made:
        every = jaxcs.scan(RING, "all", set=PLANE, steps=400)
    assert every.sizes["pattern"] == 10 and len(made) <= 4
    for at in (1, 4):
        alone = jaxcs.scan(RING, str(every.pattern_clusters.values[at]), set=PLANE, steps=400)
        one = every.isel(pattern=at, group=slice(alone.sizes["group"]))
        assert np.allclose(one.transverse, alone.transverse, rtol=0, atol=1e-10) and (one.status == alone.status).all()
        assert (one.stable == ((alone.transverse < 0).all("group") & (alone.status < Status.merged))).all()


def fixed_point_exponent(matrix, sigma, clusters):
    """The largest transverse exponent at REGULAR, from the eigenvalues of the full Jacobian."""
    x = np.ones(len(matrix))
    for _ in range(300):
        x = (1.1 * np.eye(len(x)) + sigma * matrix) @ (1 - np.cos(x)) / 2 + 1
    inside = np.array([np.isin(np.arange(1, len(x) + 1), cluster) / len(cluster) ** 0.5 for cluster in clusters])
    across = np.eye(len(x)) - inside.T @ inside
    return np.log(
        abs(np.linalg.eigvals(across @ ((1.1 * np.eye(len(x)) + sigma * matrix) * np.sin(x) / 2) @ across)).max()
    )


@pytest.mark.parametrize(
    ("network", "pattern", "split_nodes"),
    [
        ("ba:150,1", None, 200),
        ("ba:150,1", None, 3),
        ("ring:60,29", "1 31|2 32", 200),
        (nx.lexicographic_product(nx.gnp_random_graph(30, 0.5, 1), nx.empty_graph(2)), None, 200),
    ],
    ids=["sparse", "node coordinates", "nearly full", "dense"],
)
def test_each_form_of_matrix_gives_the_jacobians_eigenvalue(monkeypatch, network, pattern, split_nodes):
    monkeypatch.setattr(reduction, "_SPLIT_NODES", split_nodes)
    matrix = jaxcs.read_network(network).matrix.toarray()
    found = jaxcs.scan(matrix, pattern, set=REGULAR | {"sigma": "0.004:0.012:2"}, steps=500, transient=6000)
    clusters = jaxcs.decompose(matrix, pattern).clusters
    expected = [fixed_point_exponent(matrix, sigma, clusters) for sigma in found.sigma.values]
    assert found.transverse.max("group").values.ravel() == pytest.approx(expected, abs=1e-6)


def test_the_gpu_shaped_loop_gives_the_same_numbers():
    settings = {"set": REGULAR, "steps": 333, "transient": 107}
    cpu, gpu = (jaxcs.scan("ring:6,1", "2 6|3 5", loop=loop, **settings) for loop in ("cpu", "gpu"))
    xr.testing.assert_allclose(cpu, gpu, rtol=0, atol=1e-12)


def test_float32_agrees_in_sign_and_recomputes_doubtful_points():
    exact, screened = (
        jaxcs.scan(RING, PATTERN, set=PLANE, steps=4000, precision=precision) for precision in ("float64", "float32")
    )
    again = screened.recomputed.values
    assert 0 < again.mean() < 0.3 and np.array_equal(exact.transverse.values[again], screened.transverse.values[again])
    same = (exact.status == Status.ok) & (screened.status == Status.ok)
    assert np.nanmedian(abs(exact.transverse - screened.transverse).where(same)) < 0.01
    assert (np.isinf(screened.transverse) == np.isinf(exact.transverse)).all()


def test_float32_does_not_fall_into_a_cycle_or_underflow():
    chaotic = jaxcs.scan(
        "complete:3", model="logistic", set={"sigma": 0.1, "r": 3.9}, steps=200_000, starts=32, precision="float32"
    )
    assert not chaotic.recomputed.any() and chaotic.transverse.values == pytest.approx(0.496 + np.log(0.7), abs=0.006)
    tiny = jaxcs.scan(RING, PATTERN, set={"sigma": 0.1, "beta": 1, "delta": 1e-12}, steps=1000, precision="float32")
    assert tiny.transverse.values.ravel() == pytest.approx(np.log(0.5e-12), abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"set": {"sigma": "beta", "beta": "sigma"}}, "circular"),
        ({"set": {"sigma": 1, "betta": 1}}, "Did you mean 'beta'"),
        ({"set": {"sigma": 1}}, "beta must be set"),
        ({"set": PAPER, "start": "1|2|3"}, "needs 2"),
        ({"set": PAPER, "stepz": 5}, "Did you mean 'steps'"),
        ({"set": PAPER, "steps": 0}, "greater than 0"),
        ({"set": PAPER, "precision": "float16"}, "Choose from"),
        ({"set": PAPER, "dt": 0.1}, "is a map"),
        ({"set": PAPER, "output": "no/such/folder/x.nc"}, "does not exist"),
        ({"set": PAPER, "plot": "x.doc"}, "how to write"),
        ({"set": {"sigma": "0:1:100000", "beta": "0:1:100000", "delta": "0:1:1000"}}, "would take .* TB"),
    ],
)
def test_bad_input_is_refused_before_any_computing(settings, message):
    with compilations() as made, pytest.raises(jaxcs.InputError, match=message):
        jaxcs.scan(RING, PATTERN, **settings)
    assert made == []
