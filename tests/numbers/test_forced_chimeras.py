"""A verdict must not depend on the phase of a forcing at which a run happens to end."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcs
from jaxcs.codes import Verdict

STARTS = (0.01, 0.99)


def wave(p):
    return jnp.sin(2 * np.pi * p.t / p.period + p.phase)


def half_chaotic(x, p):
    """Uncoupled copies part in one half of each period, and meet again in the other."""
    return (3.42 + 0.57 * jnp.tanh(5 * wave(p))) * x * (1 - x)


def test_free_nodes_that_meet_in_each_period_are_not_resynchronized():
    free = jaxcs.Model(half_chaotic, parameters={"period": 700, "phase": 0}, start_range=STARTS)
    driven = jaxcs.Model(lambda x, p: x / 2 + 2, start_range=(0, 1))
    values = {"sigma": 0.1, "phase": np.arange(8) * np.pi / 4}
    matrix = np.outer([1, 1, 0, 0], [0, 0, 1, 0])
    found = jaxcs.scan(matrix, coherent="1 2", types="1 2|3 4", model=[driven, free], set=values)
    assert (found.verdict == Verdict.chimera).all()


@pytest.mark.parametrize("phase", [0, 3])
def test_nodes_that_meet_in_each_period_are_no_stable_synchrony(phase):
    """The third node is uncoupled and chaotic. The idle layer leaves the network without a `sync_exponent`."""
    parameters = {"period": 200, "phase": phase}
    model = jaxcs.Model(half_chaotic, H=half_chaotic, parameters=parameters, start_range=STARTS, coupling="laplacian")
    idle = {"network": np.outer([1, 1, 0], [0, 0, 1]), "coupling": "adjacency"}
    settings = {"model": model, "set": {"sigma": 0.45, "sigma2": 0}, "layers": [idle], "steps": 100_000, "limit": 1}
    assert jaxcs.certify(np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]]), coherent="1 2", **settings).verdict == "chimera"


@pytest.mark.parametrize(
    ("period", "more", "verdict", "flag"),
    [
        (120_000, {"steps": 1_000_000}, "undecided", "--noisy-steps"),
        (120_000, {"steps": 30_000, "noisy_steps": 1_000_000}, "undecided", "--steps"),
        (120_000, {"steps": 1_000_000, "noisy_steps": 1_000_000}, "fragile", None),
        (100, {"steps": 30_000}, "chimera", None),
    ],
)
def test_a_cluster_that_breaks_once_in_each_long_period(period, more, verdict, flag, caplog):
    """It is chaotic for about a twentieth of the period."""

    def mostly_calm(x, p):
        return (2.5 + 1.4 * ((1 + wave(p)) / 2) ** 40) * x * (1 - x)

    cluster = jaxcs.Model(mostly_calm, parameters={"period": period, "phase": 1}, start_range=STARTS)
    driver = jaxcs.Model(lambda x, p: 3.9 * x * (1 - x), start_range=STARTS)
    settings = {"types": "1 2|3", "model": [cluster, driver], "set": {"sigma": 0.001}, "starts": 8, "limit": 1}
    found = jaxcs.certify(np.outer([1, 1, 0], [0, 0, 1]), coherent="1 2", **settings, **more)
    assert found.verdict == verdict
    assert f"Raise {flag}." in caplog.text if flag else "too slow" not in caplog.text


FAST_FORCINGS = {
    "three sines": lambda t: (jnp.sin(t) + jnp.sin(t / np.pi) + jnp.sin(t / 77)) / 3,
    "a rare kick": lambda t: 1.0 * (t % 300 == 0),
    "one that has died away": lambda t: jnp.exp(-t / 50),
}


@pytest.mark.parametrize("forcing", FAST_FORCINGS.values(), ids=FAST_FORCINGS)
def test_a_fast_forcing_leaves_a_chimera_decided(forcing):
    driver = jaxcs.Model(lambda x, p: (3.9 + 0.05 * forcing(p.t)) * x * (1 - x), start_range=STARTS)
    driven = jaxcs.Model(lambda x, p: x / 2 + 2, start_range=(0, 1))
    settings = {"types": "1 2|3", "model": [driven, driver], "set": {"sigma": [0.1, 0.2]}}
    found = jaxcs.scan(np.outer([1, 1, 0], [0, 0, 1]), coherent="1 2", **settings)
    assert (found.verdict == Verdict.chimera).all()


def late(t):
    return t % 200_000 >= 100_000


UNSEEN_IN_THE_MEAN = {
    "a beat": lambda x, t: jnp.sin(t) - jnp.sin((1 + 4e-6) * t),
    "a carrier that is switched on": lambda x, t: late(t) * jnp.sin(t),
    "one that acts in few states": lambda x, t: late(t) * (abs(x - 0.5) < 0.08),
}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("forcing", UNSEEN_IN_THE_MEAN.values(), ids=UNSEEN_IN_THE_MEAN)
def test_a_slow_forcing_that_leaves_the_mean_at_one_state_alone(forcing, seed, caplog):
    driver = jaxcs.Model(lambda x, p: (3.9 + 0.04 * forcing(x, p.t)) * x * (1 - x), start_range=STARTS)
    driven = jaxcs.Model(lambda x, p: x / 2 + 2, start_range=(0, 1))
    settings = {"types": "1 2|3", "model": [driven, driver], "set": {"sigma": 0.1}, "seed": seed, "limit": 1}
    found = jaxcs.certify(np.outer([1, 1, 0], [0, 0, 1]), coherent="1 2", steps=20_000, noisy_steps=20_000, **settings)
    assert found.verdict == "undecided"
    assert "too slow" in caplog.text


def driven_by(drivers, **settings):
    driven = jaxcs.Model(lambda x, p: x / 2 + 2, start_range=(0, 1))
    settings |= {"types": "1 2|3 4", "model": [driven, drivers], "set": {"sigma": 0.1}, "limit": 1}
    matrix = np.outer([1, 1, 0, 0], [0, 0, 1, 1])
    return jaxcs.certify(matrix, coherent="1 2", steps=20_000, noisy_steps=20_000, **settings)


@pytest.mark.parametrize(("detuning", "verdict"), [(0, "chimera"), (1e-5, "undecided"), (0.01, "chimera")])
def test_a_beat_between_two_nodes(detuning, verdict):
    def F(x, p):
        return (3.95 + 0.04 * jnp.sin(p.w * p.t)) * x * (1 - x)

    drivers = jaxcs.Model(F, parameters={"w": 1}, start_range=STARTS)
    assert driven_by(drivers, node_set={"w": [1, 1, 1, 1 + detuning]}).verdict == verdict


@pytest.mark.parametrize("step", [25_000, 45_000, 70_000, 1_000_000])
def test_a_lasting_change_after_the_run(step):
    drivers = jaxcs.Model(lambda x, p: jnp.where(p.t < step, 3.9, 2.5) * x * (1 - x), start_range=STARTS)
    assert driven_by(drivers).verdict == "undecided"


@pytest.mark.parametrize("steps_in_period", [3, 4, 5, 6, 7])
@pytest.mark.parametrize("detuning", [0, 1e-6, 0.003])
def test_a_beat_with_the_steps(steps_in_period, detuning):
    """Only the slow one leaves the verdict open."""

    def F(x, p):
        return (3.95 + 0.04 * jnp.sin(p.w * p.t)) * x * (1 - x)

    drivers = jaxcs.Model(F, parameters={"w": 2 * np.pi / steps_in_period + detuning}, start_range=STARTS)
    assert (driven_by(drivers).verdict == "undecided") == (detuning == 1e-6)
