import math

import networkx as nx
import numpy as np
import oracle
import pytest
from helpers import PAPER, PATTERN, RING, balanced_matrix, symmetric_matrix

import jaxcs
from jaxcs.dynamics.builtin import MODELS


@pytest.mark.parametrize(
    ("k", "sigma", "sync", "small", "large"),
    [
        (3, -0.55, 0.848, 0.277, [-0.393, -0.621, -0.621]),
        (5, -0.37, 0.920, 0.526, [-0.8] * 3 + [-0.937] * 4),
        (3, -0.7, None, 0.49, [0.31, 0.06, 0.06]),
    ],
)
def test_reference_exponents(k, sigma, sync, small, large):
    pattern = [[1, k + 1], [node for node in range(2, 2 * k + 1) if node != k + 1]]
    found = jaxcs.stability(
        f"ring:{2 * k},{k - 1}",
        pattern,
        set=PAPER | {"sigma": sigma, "beta": f"2*pi/3-{2 * (k - 1)}*sigma"},
        start="1|2",
    )
    tolerance = 0.005 if sync else 0.01  # The last row is given to two digits.
    assert [group.exponents for group in found.groups] == [
        pytest.approx([small], abs=tolerance),
        pytest.approx(large, abs=tolerance),
    ]
    assert sync is None or found.sync_exponent == pytest.approx(sync, abs=0.005)
    assert found.status == "ok" and [group.stable for group in found.groups] == [False, large[0] < 0]


def check_against_the_full_jacobian(matrix, clusters, name, coupling, params, steps=3000, dt=None):
    model = MODELS[name]
    start = np.random.default_rng(5).uniform(*model.box.T, (len(clusters), model.dimension))
    found = jaxcs.stability(
        matrix,
        clusters,
        model=name,
        coupling=coupling,
        set=params,
        start=start,
        spectrum=True,
        steps=steps,
        transient=1000,
        dt=dt,
    )
    pairs = [
        *zip(found.parallel_spectrum, found.parallel_spectrum_stderr, strict=True),
        *(one for g in found.groups for one in zip(g.exponents, g.stderr, strict=True)),
    ]
    ours, our_error = np.array(sorted(pairs, reverse=True)).T
    step = oracle.stepper(name, matrix, found.parameters, coupling, dt)
    theirs, their_error = oracle.full_spectrum(step, clusters, start, 1000, steps, dt or 1)
    assert len(ours) == len(matrix) * model.dimension and np.isfinite(ours).all()
    assert (abs(ours - theirs) <= 4 * np.hypot(our_error, their_error) + 1e-9).all(), (ours, theirs)
    assert max(our_error.max(), their_error.max()) < 0.07
    return found


@pytest.mark.parametrize("seed", range(8))
def test_the_spectrum_is_the_full_jacobians_on_random_symmetric_networks(seed):
    matrix, clusters = symmetric_matrix(seed + 40, 7, weighted=seed & 1, directed=seed & 2, loops=seed & 4)
    check_against_the_full_jacobian(
        matrix, clusters, "electro-optic", "adjacency", {"sigma": 0.31, "beta": 8.9 if seed % 3 else 1.2, "delta": 0.9}
    )


@pytest.mark.parametrize(
    ("name", "coupling", "params"),
    [
        ("electro-optic", "adjacency", {"sigma": 0.4, "beta": 8.9}),
        ("logistic", "laplacian", {"sigma": 0.02, "r": 3.97}),
        ("electro-optic", "difference", {"sigma": 0.3, "beta": 8.9}),
        ("henon", "difference", {"sigma": 0.01, "a": 1.3}),
    ],
)
def test_the_spectrum_is_the_full_jacobians_on_patterns_without_symmetry(name, coupling, params):
    matrix, clusters = balanced_matrix(1, [2, 3], external=coupling != "adjacency")
    found = check_against_the_full_jacobian(matrix, clusters, name, coupling, params)
    assert found.kind == ("equitable" if coupling == "adjacency" else "laplacian") and found.groups[0].type == "ISC set"


@pytest.mark.parametrize(
    ("name", "coupling", "params"),
    [
        ("stuart-landau", "adjacency", {"sigma": -0.2, "shear": 0.7}),
        ("rossler", "laplacian", {"sigma": 0.4, "c": 2.5}),
        ("kuramoto", "difference", {"sigma": 0.7, "lag": 1.0}),
    ],
)
@pytest.mark.slow
def test_the_spectrum_is_the_full_jacobians_for_flows(name, coupling, params):
    found = check_against_the_full_jacobian(
        nx.to_numpy_array(nx.path_graph(4)), [[1, 4], [2, 3]], name, coupling, params, 4000, 0.1
    )
    assert found.groups[0].type == "ISC set"


@pytest.mark.parametrize(
    ("name", "expected", "tolerance"),
    [
        ("henon", [0.41922, -1.62319], 0.002),
        ("lorenz", [0.9056, 0, -14.5723], 0.01),
        ("rossler", [0.0714, 0, -5.3943], 0.005),
    ],
)
def test_published_spectra(name, expected, tolerance):
    found = jaxcs.stability("complete:1", model=name, set={"sigma": 0}, spectrum=True, steps=2_000_000, starts=1)
    assert found.parallel_spectrum == pytest.approx(expected, abs=tolerance)


def test_the_logistic_map_in_closed_form():
    found = jaxcs.stability("star:4", "1 2 3 4 5", model="logistic", set={"sigma": 0.15}, steps=100_000)
    assert found.groups[0].exponents == pytest.approx(np.log(2 * abs(1 - 0.15 * np.array([1, 1, 1, 5]))), abs=1e-3)
    assert found.sync_exponent == pytest.approx(found.groups[0].exponents[0]) and found.kind == "laplacian"


def test_an_unstable_mode_names_the_clusters_that_it_breaks():
    tree = nx.Graph([(7, 5), (7, 6), (5, 1), (5, 2), (6, 3), (6, 4)])
    found = jaxcs.stability(tree, [[1, 2, 3, 4], [5, 6]], set={"sigma": 0.3, "beta": 9}, steps=2000)
    assert sorted((len(mode.breaks), mode.copies) for mode in found.groups[0].modes) == [(1, 2), (2, 1), (2, 1)]


def test_a_driven_group_holds_only_with_its_driver():
    # The loop makes the driver chaotic, and nothing but its input reaches the driven pair.
    matrix = np.array([[9, 0, 0, 0], [0, 9, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0]])
    driver, driven = jaxcs.stability(
        matrix, "1 2|3 4", directed=True, set={"sigma": 1, "beta": 0.3, "delta": 1}, steps=2000
    ).groups
    assert (driver.stable, driven.stable, driven.holds, driven.driven_by) == (False, True, False, [0])


def test_statuses_and_a_zero_factor():
    assert jaxcs.stability(RING, PATTERN, set={"sigma": 0.05, "beta": 1}, steps=2000).status == "merged"
    found = jaxcs.stability(RING, PATTERN, set={"sigma": -0.9, "beta": 0, "delta": 2}, steps=2000)
    assert found.groups[0].exponents == [-math.inf] and found.groups[0].stable
    blown = jaxcs.stability("star:4", "1 2 3 4 5", model="logistic", set={"sigma": 0.1, "r": 5}, steps=2000)
    assert blown.status == "diverged" and not blown.stable and math.isnan(blown.groups[0].exponents[0])


def test_standard_errors_describe_the_scatter_between_starts():
    found = jaxcs.scan(RING, PATTERN, set={"sigma": 0.31, "beta": 8.9}, starts=400, steps=4000)
    assert (found.transverse.std("start") / found.transverse_stderr.mean("start")).values.ravel() == pytest.approx(
        [1, 1], abs=0.15
    )


def test_halving_dt_shows_a_step_that_is_too_long():
    changes = [
        jaxcs.stability(
            "complete:2", model="stuart-landau", set={"sigma": 0.2}, dt=dt, steps=20_000, check_dt=True
        ).dt_check
        for dt in (0.5, 0.02)
    ]
    assert changes[0].largest_change > 100 * changes[1].largest_change or not changes[0].within_error
    assert changes[1].within_error and changes[1].dt == 0.01
