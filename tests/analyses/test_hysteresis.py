"""Bifurcations whose hysteresis is known."""

import numpy as np
import pytest

import jaxcs


@pytest.mark.parametrize("network", ["complete:1", "complete:2"])
def test_a_supercritical_hopf_bifurcation_has_none(network, caplog):
    swept = jaxcs.sweep(network, model="stuart-landau", set={"mu": "-1:1:41", "sigma": 0.1})
    assert not swept.hysteresis.any()
    assert "unstable state" not in caplog.text


def test_a_subcritical_one_has_it_down_to_the_fold():
    def F(state, p):
        x, y = state
        square = x**2 + y**2
        rate = p.mu + 2 * square - square**2
        return rate * x - y, rate * y + x

    model = jaxcs.Model(F, kind="flow", variables=2, parameters={"mu": 0})
    mu = np.arange(-1.75, 1, 0.5)
    swept = jaxcs.sweep("complete:1", model=model, set={"mu": mu, "sigma": 0}, transient=20_000)
    assert swept.hysteresis.values.tolist() == ((mu > -1) & (mu < 0)).tolist()


def test_a_path_that_cannot_leave_an_unstable_state_has_a_notice(caplog):
    epidemic = jaxcs.Model(lambda x, p: p.b * x * (1 - x) - x, kind="flow", parameters={"b": 1}, start_range=(0, 1))
    jaxcs.sweep("complete:1", model=epidemic, set={"b": "0:2:11", "sigma": 0}, start=0.1)
    assert "rests on an unstable state" in caplog.text
