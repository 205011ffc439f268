"""Oscillators that a weak coupling locks, and that the step's error of frequency would detune."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcs
from jaxcs import Status

pytestmark = pytest.mark.slow
DRIVEN = np.array([[0, 0, 0], [1, 0, 0], [1, 0, 0]])
DT = 0.02


def stuart_landau(state, p):
    x, y = state
    rate = p.mu * (1 - x**2 - y**2)
    return rate * x - p.w * y, rate * y + p.w * x


LOCKS_ONE_TO_TWO = jaxcs.Model(
    stuart_landau,
    H=lambda s, p: (s[0] ** 2 - s[1] ** 2, 2 * s[0] * s[1]),
    kind="flow",
    parameters={"mu": 1, "w": 1},
    variables=2,
    coupling="adjacency",
    dt=DT,
)


def exact_exponent(mu, coupling, detuning):
    """In the frame of the drive, the cluster rests under z' = (mu (1 - |z|^2) + i detuning) z + coupling."""
    square = np.roots([mu**2, -2 * mu**2, mu**2 + detuning**2, -(coupling**2)]).real.max()
    return mu * (1 - 2 * square) + np.sqrt((mu * square) ** 2 - detuning**2)


def driven_cluster(w, mu, coupling, detuning, **numerics):
    steps = round(20 / coupling / DT)
    settings = {"node_set": {"w": [w, *[2 * w + detuning] * 2]}, "set": {"sigma": coupling, "mu": mu}}
    return jaxcs.scan(
        DRIVEN, model=LOCKS_ONE_TO_TWO, start="1,0|1,0", steps=steps, transient=steps // 2, **settings, **numerics
    )


@pytest.mark.parametrize(("w", "mu", "coupling"), [(3, 0.25, 2e-4), (6, 1, 1e-3)])
def test_the_step_is_divided_until_it_keeps_the_detuning(w, mu, coupling):
    found = driven_cluster(w, mu, coupling, 0.7 * coupling)
    assert found.status == Status.ok
    assert found.transverse.item() == pytest.approx(exact_exponent(mu, coupling, 0.7 * coupling), rel=2e-3)


@pytest.mark.parametrize("detuning", [7e-4, 1.2e-3], ids=["moves the lock", "makes one"])
def test_a_given_step_that_detunes_is_marked(detuning):
    assert driven_cluster(6, 1, 1e-3, detuning, dt=DT).status == Status.step_too_long


def test_the_pure_function_divides_or_marks_it_too():
    def found(**numerics):
        reduced = jaxcs.reduce(DRIVEN, "2 3", model=LOCKS_ONE_TO_TWO, node_set={"w": [6, 12.007, 12.007]}, **numerics)
        run = partial(jaxcs.exponents, reduced, start=[[1, 0], [1, 0]], steps=100_000, transient=100_000)
        return jax.jit(run)({"sigma": 1e-2})

    with jax.enable_x64(True):
        assert found().transverse[0] == pytest.approx(exact_exponent(1, 1e-2, 7e-3), rel=2e-3)
        assert found(dt=DT).status == Status.step_too_long


def test_a_sweep_keeps_the_order_of_a_weak_lock():
    """One rotator turns evenly and without error. Averaging gives the phase at which the other locks to it."""
    frequency, unevenness, coupling, detuning = 50, 10, 1e-3, 6e-4
    w = np.hypot(frequency + detuning, unevenness)
    model = jaxcs.Model(
        lambda x, p: p.w - p.a * jnp.sin(x),
        H=lambda x, p: jnp.sin(x),
        kind="flow",
        coupling="difference",
        parameters={"w": 1, "a": 0},
        angles=["x"],
    )
    settings = {"node_set": {"a": [0, unevenness], "w": [frequency, w]}, "set": {"sigma": [coupling]}, "start": "1|1"}
    settings |= {"model": model, "steps": 200_000, "transient": 1_000_000}

    even = np.linspace(0, 2 * np.pi, 512, endpoint=False)
    uneven = 2 * np.arctan((unevenness + frequency * np.tan(even / 2)) / w)  # The free orbit of the second.
    lags = np.linspace(-np.pi, np.pi, 4001)[:, None]
    response = frequency / (w - unevenness * np.sin(uneven))
    drift = detuning + coupling * (response * np.sin(even - lags - uneven)).mean(axis=1)
    (stable,) = np.flatnonzero((drift[:-1] > 0) & (drift[1:] <= 0))
    order = abs(np.cos((even - lags[stable] - uneven) / 2)).mean()

    swept = jaxcs.sweep(DRIVEN[:2, :2], **settings)
    assert (swept.status == Status.ok).all()
    assert swept.order_parameter.values == pytest.approx(order, rel=2e-3)
    assert (jaxcs.sweep(DRIVEN[:2, :2], dt=0.01, **settings).status == Status.step_too_long).all()
