"""Node types with models of their own: no type is run or measured as if it were the first."""

import jax.numpy as jnp
import numpy as np
import pytest
from case_models import flow

import jaxcs

BOTH_ORDERS = pytest.mark.parametrize("order", [[0, 1], [1, 0]])


def two_rotations(s, p):
    """Limit cycles with the frequencies 1 and 3."""
    x, y, u, v = s
    return (
        x - y - (x * x + y * y) * x,
        x + y - (x * x + y * y) * y,
        u - 3 * v - (u * u + v * v) * u,
        3 * u + v - (u * u + v * v) * v,
    )


@BOTH_ORDERS
def test_each_type_has_its_own_phase(order):
    models = [flow(two_rotations, variables=list("xyuv"), phase=phase) for phase in ("xy", "uv")]
    found = jaxcs.simulate("complete:2", types="1|2", model=[models[at] for at in order], set={"sigma": 0})
    assert found.mean_frequency.values.ravel() == pytest.approx(np.array([1, 3])[order], rel=1e-5)


def test_a_type_without_a_phase_gets_no_frequency_from_another():
    found = jaxcs.simulate("complete:2", types="1|2", model=["rossler", "lorenz"], set={"sigma": 0}, steps=2000)
    assert np.isnan(found.mean_frequency).all()


@BOTH_ORDERS
@pytest.mark.parametrize("unit", [1e-14, 1e9])
def test_a_type_in_other_units_keeps_its_motion(unit, order):
    def logistic(size):
        return jaxcs.Model(lambda x, p: 4 * x * (1 - x / size), start_range=(0.1 * size, 0.9 * size))

    sizes = np.array([1, unit])[order]
    settings = {"types": "1 3|2 4", "model": list(map(logistic, sizes)), "set": {"sigma": 0}, "steps": 20_000}
    found = jaxcs.simulate("ring:4,1", **settings)
    assert found.status == jaxcs.Status.ok
    assert found.clusters.values.tolist() == [0, 1, 2, 3]
    assert found.mean_state.values / np.tile(sizes, 2) == pytest.approx(0.5, abs=0.03)
    found = jaxcs.scan("ring:4,1", **settings)
    assert found.status == jaxcs.Status.ok
    assert found.transverse.values == pytest.approx(np.log(2), abs=1e-3)


@pytest.mark.slow
@BOTH_ORDERS
@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_a_bystander_in_other_units_leaves_a_certificate_as_it_is(unit, order):
    def intensity(x, p):
        return (1 - jnp.cos(x)) / 2

    def verdicts(size):
        laser = jaxcs.Model(
            lambda x, p: p.beta * intensity(x, p) + np.pi / 6, intensity, {"beta": None}, start_range=(0, 6)
        )
        bystander = jaxcs.Model(lambda x, p: x / 2 + size / 4, start_range=(0, size))
        links = np.pad(jaxcs.read_network("ring:6,2").matrix.toarray(), (0, 1))
        types = "|".join(np.array(["1-6", "7"])[order])
        # The fragile cluster's exponent of about -0.006 needs a long run to be sure.
        settings = {"types": types, "model": [(laser, bystander)[at] for at in order], "steps": 200_000}
        for sigma, beta in ((-0.55, 2 * np.pi / 3 + 2.2), (0.29096319157126915, -5.190845510209998)):
            point = {"sigma": sigma, "beta": beta}
            yield jaxcs.certify(links, "2 3 5 6", set=point, noisy_steps=10_000, **settings).verdict

    assert list(verdicts(unit)) == ["chimera", "fragile"]


@BOTH_ORDERS
def test_one_types_parameter_t_does_not_stand_in_for_anothers_time(order):
    models = [flow(lambda x, p: 1 - p.t * x, parameters={"t": 2}), flow(lambda x, p: 3 - (1 + jnp.cos(p.t)) * x)]
    with pytest.raises(jaxcs.InputError, match="reads the time"):
        jaxcs.scan("ring:4,1", types="1 3|2 4", model=[models[at] for at in order], set={"sigma": 0.05})


def test_too_few_models_are_refused():
    with pytest.raises(jaxcs.InputError, match="2 models for 3 types"):
        jaxcs.scan("complete:4", types="1 2|3", model=["rossler", "lorenz"], set={"sigma": 0.1})


def test_an_h_whose_components_the_first_type_leaves_out_gets_a_notice(caplog):
    models = [flow(lambda s, p: -s, variables=2), flow(lambda s, p: -s, H=lambda s, p: s, variables=2)]
    jaxcs.reduce("ring:4,1", types="1 3|2 4", model=models)
    assert "differ in their component" in caplog.text


def test_a_cluster_holds_beside_a_type_in_far_smaller_units():
    def logistic(size):
        return jaxcs.Model(
            lambda x, p: 3.9 * x * (1 - x / size),
            H=lambda x, p: 3.9 * x * (1 - x / size),
            coupling="laplacian",
            start_range=(0.1 * size, 0.9 * size),
        )

    pairs = np.kron(np.eye(2), [[0, 1], [1, 0]])
    models = [logistic(1e-14), logistic(1)]
    found = jaxcs.simulate(pairs, "1 2|3 4", types="1 2|3 4", model=models, set={"sigma": 0.4}, steps=2000)
    assert found.clusters.values.tolist() == [0, 0, 1, 1]
    assert found.pattern_share == 1 and (found.cluster_share == 1).all()
