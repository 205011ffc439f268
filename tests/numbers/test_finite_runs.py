"""Exponents that a tangent is slow to find, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from case_models import flow
from scipy.special import ive, lambertw

import jaxcs
from jaxcs import Status
from jaxcs.engine.setup import Timing
from jaxcs.engine.standard_errors import Segments

AT_ORIGIN = {"model": "stuart-landau", "component": "all", "start": "0,0"}


def rightmost_root(a, b, delay):
    """Of s = a + b exp(-s delay)."""
    return (a + lambertw(b * delay * np.exp(-a * delay), np.arange(-400, 400)) / delay).real.max()


@pytest.mark.slow
@pytest.mark.parametrize("stopping", [{}, {"settle": True}, {"stderr": 1e-3}])
def test_the_error_covers_the_slow_approach_under_a_long_delay(stopping):
    values = {"sigma": 2, "mu": 0.02, "omega": [1, 4], "tau": [30, 50, 100]}
    found = jaxcs.scan("complete:2", delay="tau", set=values, **AT_ORIGIN, **stopping)
    exact = [[rightmost_root(0.02 + 1j * omega - 2, -2, tau) for tau in values["tau"]] for omega in values["omega"]]
    assert (abs(found.transverse.squeeze() - exact) < 3 * found.transverse_stderr.squeeze()).all()


def test_a_decay_by_a_power_of_the_time_is_not_called_stable():
    found = jaxcs.scan("complete:2", model=flow(lambda x, p: -(x**3)), set={"sigma": 0}, start=1)
    assert found.transverse.item() < 0 and found.status.item() == Status.not_converged


def test_the_error_covers_a_neuron_that_is_still_coming_to_rest():
    found = jaxcs.scan("complete:2", model="hindmarsh-rose", set={"current": 0.7, "r": 0.001, "sigma": 0.12}, starts=8)
    roots = np.roots([1, 2, 4, 4.7])
    x = roots[abs(roots.imag).argmin()].real
    exact = np.linalg.eigvals([[6 * x - 3 * x**2 - 0.24, 1, -1], [-10 * x, -1, 0], [0.004, 0, -0.001]]).real.max()
    assert (abs(found.transverse - exact) < 4 * found.transverse_stderr).all()
    assert (found.status == Status.not_converged).all()


def test_independent_segments_have_the_plain_standard_error():
    rates = np.random.default_rng(0).normal(size=(2000, 20, 1))
    errors = Segments(rates, 1000 + 500 * np.arange(21), np.zeros(1, int)).standard_error(np.zeros(2000))[:, 0]
    assert np.isclose(errors, rates[..., 0].std(axis=1, ddof=1) / np.sqrt(20)).mean() > 0.98


def test_a_sweep_finds_the_mode_that_takes_the_lead():
    sigma = np.linspace(-0.02, 0.004, 13)
    values = {"mu": -0.03, "sigma": sigma}
    found = jaxcs.sweep("complete:2", coupling="adjacency", set=values, **AT_ORIGIN, steps=200_000).sel(direction="up")
    assert found.parallel_exponent.values == pytest.approx(abs(sigma) - 0.03, abs=5e-4)


@pytest.mark.slow
def test_a_sweep_along_a_delay_finds_the_mode_that_takes_the_lead():
    delays, values = np.linspace(0.6, 1, 9), {"sigma": 1, "mu": 0.1, "omega": 2}
    found = jaxcs.sweep("complete:2", delay="tau", set=values | {"tau": delays}, **AT_ORIGIN, steps=10_000, noise=0)
    exact = [max(rightmost_root(0.1 + 2j - 1, sign, delay) for sign in (1, -1)) for delay in delays]
    assert found.parallel_exponent.values == pytest.approx(np.array([exact, exact]), abs=2e-3)


@pytest.mark.parametrize("coupling", ["laplacian", "difference"])
def test_growth_down_a_chain_is_no_exponent_along_the_pattern(coupling):
    chain, rates = np.eye(40, k=-1), {"a": [-0.5] + [0.8] * 39}
    model = flow(lambda x, p: p.a * x, parameters={"a": 0.0}, H=lambda x, p: x)
    described = {"model": model, "coupling": coupling, "node_set": rates, "start": [0] * 40, "steps": 2000}
    swept = jaxcs.sweep(chain, set={"sigma": [1, 1.1]}, noise=0, **described)
    assert swept.parallel_exponent.values == pytest.approx(np.array([[-0.2, -0.3]] * 2), abs=0.01)
    assert jaxcs.scan(chain, set={"sigma": 1}, **described).parallel_exponent.item() == pytest.approx(-0.2, abs=0.01)


def test_a_zero_of_the_master_stability_function_beside_minus_infinity():
    assert jaxcs.msf(model="logistic", set={"alpha": "0:2:3"}).zeros.values == pytest.approx([0.5, 1.5], abs=1e-3)


def test_the_error_covers_the_pulse_that_a_run_just_misses():
    def pulsed(x, p):
        return x * jnp.exp(400 * (jnp.cos(2 * np.pi * p.t / p.period) - 1)) / ive(0, 400)

    model = flow(lambda x, p: 0.3 * x, H=pulsed, parameters={"period": 1.0})
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.2, "period": [2 * np.pi, 12.6, 25.5]}, start=0)
    assert (abs(found.transverse + 0.1) < 3 * found.transverse_stderr).all()


def test_a_doubled_cycle_of_a_map_has_no_scatter():
    found = jaxcs.scan("complete:2", model="logistic", set={"sigma": 0.1, "r": [3.2, 3.5]}, start=0.3)
    assert (found.transverse_stderr < 1e-9).all()


def test_segments_are_never_empty():
    for steps in range(1, 2000):
        marks = Timing(steps, 7).marks
        assert (np.diff(marks) > 0).all() and (marks[0], marks[-1]) == (7, 7 + steps)


@pytest.mark.parametrize("stopping", [{"settle": True}, {"stderr": 0.01}])
def test_no_run_stops_before_a_rare_pulse(stopping):
    model = jaxcs.Model(lambda x, p: jnp.where(p.t % 5000 >= 4950, 3.0, 0.99) * x, coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0}, start=0, steps=1_000_000, **stopping)
    assert found.transverse.item() == pytest.approx(0.99 * np.log(0.99) + 0.01 * np.log(3))


@pytest.mark.parametrize("length", [{}, {"stderr": 1e-3, "steps": 1_000_000}])
def test_a_direction_that_the_transient_suppressed_takes_the_lead(length):
    model = flow(lambda s, p: (-s[0], (0.01 - s[0]) * s[1], -0.007 * s[2]), variables=3)
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0}, start="40,0,0", **length)
    assert abs(found.transverse.item() - 0.01) < max(0.002, 3 * found.transverse_stderr.item())


def test_the_error_covers_the_modes_that_a_weak_coupling_has_not_parted():
    rates = np.array([-6, -4, -2, 1])
    model = flow(
        lambda s, p: tuple(p.size * rate * x for rate, x in zip(rates, s, strict=True)),
        variables=4,
        parameters={"size": 1.0},
    )
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0, "size": [1e-6, 1e-4, 1e-3]}, start="0,0,0,0")
    assert (abs(found.transverse - found["size"]) < 3 * found.transverse_stderr).all()


@pytest.mark.parametrize(("chain", "ring"), [(0.01, -0.0004), (0.02, 0.002), (0.01, 0.01)])
def test_a_groups_error_covers_a_mode_that_leads_unseen(chain, ring):
    """One block is solved exactly. The others have not converged, and hold the true leader."""
    path = np.diag(np.ones(29), 1) + np.diag(np.ones(29), -1)
    both = chain * path + ring * (np.roll(np.eye(30), 1, 0) + np.roll(np.eye(30), -1, 0))
    rates = np.linalg.eigvalsh(both - np.diag(both.sum(axis=1)))
    exact = np.delete(rates, abs(rates).argmin()).max()
    settings = {"model": "kuramoto", "layers": [{"network": "ring:30,1"}], "set": {"sigma": chain, "sigma2": ring}}
    found = jaxcs.scan(path, "1-30", **settings)
    assert abs(found.transverse.item() - exact) < 3 * found.transverse_stderr.item()
    assert not jaxcs.stability(path, "1-30", **settings).groups[0].converged


def test_the_error_covers_a_leader_that_the_tangent_began_across():
    """The transverse exponent is -2 sigma, at whichever phase the cycle is begun."""
    values = {"mu": 0.001, "sigma": -0.0002, "phase": np.r_[2.64, np.linspace(0, np.pi, 200)]}
    start = "sqrt(mu)*cos(phase),sqrt(mu)*sin(phase)"
    found = jaxcs.scan("complete:2", model="stuart-landau", component="all", set=values, start=start)
    assert (abs(found.transverse - 0.0004) < 3 * found.transverse_stderr).all()


@pytest.mark.parametrize("oval", [1, 1.001, 1.01, 1.1])
def test_the_error_covers_a_leader_whose_rise_a_ripple_hides(oval):
    """An oval rotation decays beside a slow growth. The tangent has a different share of each at every angle."""

    def F(state, p):
        u = jnp.cos(p.angle) * state[0] + jnp.sin(p.angle) * state[2]
        w = jnp.cos(p.angle) * state[2] - jnp.sin(p.angle) * state[0]
        du, dv, dw = -p.gap * u - oval * state[1], -p.gap * state[1] + u / oval, 0.1 * p.gap * w
        return jnp.cos(p.angle) * du - jnp.sin(p.angle) * dw, dv, jnp.sin(p.angle) * du + jnp.cos(p.angle) * dw

    model = flow(F, variables=3, parameters={"angle": 0.0, "gap": 0.0}, dt=0.02)
    values = {"sigma": 0, "gap": [1e-4, 3e-4, 1e-3], "angle": (0, np.pi, 50)}
    found = jaxcs.scan("complete:2", model=model, set=values, start="0,0,0")
    assert (abs(found.transverse - 0.1 * found.gap) < 3 * found.transverse_stderr).mean() > 0.97


def test_the_error_of_a_weakly_coupled_sweep_covers_its_zero():
    found = jaxcs.sweep("complete:10", model="kuramoto", set={"sigma": [5e-5, 1e-4]}, start="0.1", seed=1)
    assert (abs(found.parallel_exponent) < 3 * found.parallel_stderr).all()


@pytest.mark.parametrize("chaotic", range(1, 19))
def test_the_error_covers_the_level_at_which_a_transient_leaves_the_rates(chaotic):
    rates = np.r_[np.random.default_rng(chaotic).normal(0.25, 0.01, chaotic), np.full(20 - chaotic, -0.04)]
    segments = Segments(rates[:, None], 1000 + 500 * np.arange(21), np.zeros(1, int))
    assert abs(rates.mean() + 0.04) < 3 * segments.standard_error(np.zeros(())).item()


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "steps"), [(-0.523, None), (-0.518, 20_000), (-0.518, 5000)])
def test_starts_that_are_late_to_leave_a_transient_chaos_are_no_chimera(sigma, steps):
    """No start of a plain loop is still chaotic after three million steps."""
    values = {"sigma": sigma, "beta": "2*pi/3-4*sigma"}
    assert jaxcs.certify("ring:6,2", coherent="2 3 5 6", set=values, steps=steps).verdict != "chimera"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_transient_chaos_is_not_reported_for_the_chimera_that_follows_it(seed):
    """A plain loop gives 0.084 after three million steps, and about 0.25 within the transient."""
    values = {"sigma": -0.55, "beta": "2*pi/3-4*sigma"}
    found = jaxcs.certify("ring:6,2", coherent="2 3 5 6", set=values, steps=5000, seed=seed, noisy_steps=1000)
    assert found.verdict == "chimera" and abs(found.chaos_exponent - 0.084) < 3 * found.chaos_stderr
