"""A fast rotation across the pattern, which a step damps until neither the state nor a tangent shows it."""

import jax
import numpy as np
import pytest
from case_models import flow
from scipy.linalg import expm

import jaxcs
from jaxcs import Status

pytestmark = pytest.mark.slow


def test_a_slow_variable_does_not_take_the_lead_from_a_fast_rotation():
    """Across the pattern the spring has the frequency sqrt(2 sigma + 1), and grows at the rate (1.2 - 1) / 2."""
    model = flow(
        lambda s, p: (s[1], -s[0] - s[1], 0.02 * (s[0] - s[2])),
        H=lambda s, p: (0.0, s[0] - 0.6 / p.sigma * s[1], 0.0),
        variables=3,
        dt=0.02,
    )
    stiffnesses = np.linspace(50, 6000, 120)
    found = jaxcs.scan("complete:2", model=model, set={"sigma": stiffnesses}, start="2,0,0")
    assert (found.status == Status.ok).all() and abs(found.transverse - 0.1).max() < 0.005
    at_own_step = jaxcs.scan("complete:2", model=model, set={"sigma": stiffnesses[9:]}, start="2,0,0", dt=0.02)
    assert (at_own_step.status == Status.step_too_long).all()
    with jax.enable_x64(True):
        reduced = jaxcs.reduce("complete:2", model=model)
        pure = jaxcs.exponents(reduced, {"sigma": 1150.0}, [[2.0, 0, 0]], steps=50_000, transient=5000)
    assert pure.transverse[0] == pytest.approx(0.1, abs=0.005)


def test_nor_does_the_zero_exponent_of_a_cycle_in_a_sweep():
    """Floquet's multipliers give 0.0999."""
    settings = {"model": "rossler", "component": "y->x", "set": {"sigma": [1150, 1200], "c": 2.5}, "start": "1,0,0"}
    found = jaxcs.sweep("complete:2", **settings, noise=0)
    assert abs(found.parallel_exponent - 0.0999).max() < 0.005


@pytest.mark.parametrize("network", ["complete:2", "ring:4,1", "ba:8,1"])
def test_a_small_offset_beside_a_large_common_motion_is_not_damped_away(network):
    model = flow(lambda s, p: (s[1], -s[0] - 0.004 * s[1]), variables=["x", "y"], component="x->y", dt=0.02)
    links = jaxcs.read_network(network).matrix.toarray()
    size, laplacian = len(links), np.diag(links.sum(axis=1)) - links
    stiffnesses = np.geomspace(30, 6000, 24) / np.linalg.eigvalsh(laplacian).max()
    start = np.c_[np.ones(size), 1e-3 * np.cos(np.arange(size) ** 2)]
    found = jaxcs.simulate(network, model=model, set={"sigma": stiffnesses}, start=start.tolist(), steps=20_000, keep=1)
    assert (found.status == Status.ok).all()
    for stiffness, end in zip(stiffnesses, found.state.values[:, -1], strict=True):
        springs = np.eye(size) + stiffness * laplacian
        field = np.block([[np.zeros((size, size)), np.eye(size)], [-springs, -0.004 * np.eye(size)]])
        right = (expm(400 * field) @ start.T.ravel()).reshape(2, size)
        energies = [(x - x.mean()) @ springs @ (x - x.mean()) + size * y.var() for x, y in (end.T, right)]
        assert energies[0] / energies[1] == pytest.approx(1, abs=0.02)
