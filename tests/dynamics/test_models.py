import math

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from helpers import PAPER, PATTERN, RING
from scipy.integrate import solve_ivp

import jaxcs
from jaxcs.dynamics.builtin import MODELS
from jaxcs.dynamics.gain import gain_of

MATRIX = np.array([[0.0, 1, 0.5], [2, 0.3, 0], [0, 1, 0]])


def example(name):
    model = MODELS[name]
    params = {key: 1.1 * (value or 0.4) for key, value in model.defaults.items()}
    return model, params, np.random.default_rng(0).uniform(*model.box.T, (3, model.dimension))


def test_sine_and_cosine_meet_their_stated_error(x64):
    x = np.r_[np.linspace(-7, 7, 200_001), np.random.default_rng(0).uniform(-1e3, 1e3, 100_000)]
    for ours, exact, slope in ((jaxcs.sin, np.sin, np.cos), (jaxcs.cos, np.cos, lambda x: -np.sin(x))):
        assert (abs(jax.jit(ours)(x) - exact(x)) <= 2e-15 + 2e-16 * abs(x)).all()
        assert np.allclose(jax.jit(jax.vmap(jax.grad(ours)))(x), slope(x), rtol=0, atol=1e-12)
        assert np.allclose(jax.jit(ours)(x[:200_001].astype(np.float32)), exact(x[:200_001]), rtol=0, atol=4e-6)
    assert jaxcs.sin(1e-200) == pytest.approx(1e-200, rel=1e-13, abs=0)


@pytest.mark.parametrize("coupling", ["adjacency", "laplacian", "difference"])
@pytest.mark.parametrize("name", MODELS)
def test_steps_and_tangents_follow_the_documented_equations(x64, name, coupling):
    model, params, x = example(name)
    step = oracle.stepper(name, MATRIX, params, coupling, model.dt if model.kind == "flow" else None)
    tangent = np.random.default_rng(1).normal(size=x.shape)
    after, moved = jaxcs.tangent_step(MATRIX, x, tangent, params, name, coupling)
    expected = step(x + 1e-30j * tangent)
    assert np.allclose(
        after, np.where(model.is_angle, expected.real % (2 * math.pi), expected.real), rtol=0, atol=1e-12
    )
    assert np.allclose(moved, expected.imag * 1e30, rtol=0, atol=1e-12)


def test_step_can_be_jitted_vmapped_and_differentiated(x64):
    def total(sigma):
        return jaxcs.step(MATRIX, jnp.array([1.0, 2, 3]), {"sigma": sigma, "beta": 1.0}).sum()

    slopes = jax.jit(jax.vmap(jax.grad(total)))(jnp.array([0.1, 0.2]))
    assert np.allclose(slopes, (MATRIX @ (1 - np.cos([1, 2, 3])) / 2).sum())


def test_flows_converge_at_fourth_order_to_scipy():
    _, params, x = example("rossler")
    field = oracle.field("rossler", MATRIX, params, "laplacian")
    exact = solve_ivp(
        lambda _, y: field(y.reshape(3, 3)).ravel(), (0, 4), x.ravel(), "DOP853", rtol=1e-13, atol=1e-13
    ).y[:, -1]
    errors = [
        abs(
            jaxcs.simulate(
                MATRIX, model="rossler", set=params, start=x, dt=4 / steps, steps=steps, noise=0, keep=1
            ).state.values.ravel()
            - exact
        ).max()
        for steps in (200, 400, 800)
    ]
    assert np.log2(errors[:-1]) - np.log2(errors[1:]) == pytest.approx([4, 4], abs=0.2)


def test_another_component_can_be_coupled(x64):
    _, params, x = example("henon")
    gained = jaxcs.step(MATRIX, x, params, "henon", "adjacency", "y") - jaxcs.step(
        MATRIX, x, params | {"sigma": 0}, "henon"
    )
    assert np.allclose(gained, np.c_[np.zeros(3), params["sigma"] * MATRIX @ x[:, 1]])


def test_a_users_copy_matches_the_built_in_model():
    copy = jaxcs.Model(
        F=lambda x, p: p.beta * (1 - jnp.cos(x)) / 2 + p.delta,
        H=lambda x, p: (1 - jnp.cos(x)) / 2,
        parameters={"beta": None, "delta": 0},
        angles=["x"],
    )
    found = jaxcs.stability(RING, PATTERN, model=copy, set=PAPER, start="1|2", steps=100_000)
    assert [group.exponents for group in found.groups] == [
        pytest.approx([0.277], abs=0.005),
        pytest.approx([-0.393, -0.621, -0.621], abs=0.005),
    ]


def test_a_model_may_use_linear_algebra_indexing_and_branches():
    def F(x, p):
        y = jnp.array([[0.5, 0.1], [0.0, 0.25]]) @ x
        return jax.lax.cond(p.sigma > -9, lambda: y.at[1].multiply(1.0), lambda: y)

    found = jaxcs.stability(
        "complete:2", model=jaxcs.Model(F, variables=2, coupling="laplacian"), set={"sigma": 0.05}, steps=2000
    )
    assert found.groups[0].exponents == pytest.approx(np.log([0.4, 0.25]), abs=1e-9)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (jaxcs.Model(lambda x, p: x[:2], variables=3), r"F\(x, p\).*shape \(2,\)"),
        (jaxcs.Model(lambda x, p: x, lambda x, p: math.sin(x)), r"H\(x, p\).*jax.numpy"),
        (jaxcs.Model(lambda x, p: x if x > 0 else -x), "jnp.where"),
        (jaxcs.Model(lambda x, p: p.rate * x, parameters={"rates": 1}), "Did you mean 'rates'"),
        (jaxcs.Model(lambda x, p: 2 * x, lambda x, p: x, gain=lambda p: 3.0), "declares a gain"),
        ("rosler", "Did you mean 'rossler'"),
        ("nowhere.py:model", "no model file"),
    ],
)
def test_a_bad_model_says_what_is_wrong(model, message):
    with pytest.raises(jaxcs.InputError, match=message):
        jaxcs.stability(RING, model=model, set={"sigma": 0.1})


@pytest.mark.parametrize(
    ("F", "H", "gain"),
    [
        (lambda x, p: p.a * jnp.sin(x) + 1, lambda x, p: jnp.sin(x) / 2, [4, 0]),
        (lambda x, p: p.a * x * (1 - x), lambda x, p: 2 * p.a * x * (1 - x), [0.5, 0.5]),
        (lambda x, p: p.a * x * (1 - x), None, None),
        (lambda x, p: jnp.clip(p.a * x, -1e4, 1e4), None, None),
        (lambda x, p: jnp.sin(x), lambda x, p: p.a * jnp.sin(x), None),
    ],
)
def test_a_gain_is_inferred_only_where_it_holds_everywhere(F, H, gain):
    model = jaxcs.Model(F, H, {"a": 1.0})
    found = gain_of(model.function("F", F), model.function("H", H))
    assert found is None if gain is None else found({"a": np.array([2.0, 0])}) * np.ones(2) == pytest.approx(gain)


@pytest.mark.parametrize("name", ["values", "keys", "copy"])
def test_a_parameter_may_have_the_name_of_a_method_of_dictionaries(name):
    model = jaxcs.Model(lambda x, p: getattr(p, name) * x, parameters={name: 0.5})
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0}, steps=100)
    assert found.transverse.item() == pytest.approx(np.log(0.5))
