import numpy as np
import pytest

import jaxcs
from jaxcs.analyses.msf import zero_crossings


def test_reference_zeros_of_the_rossler_oscillator():
    found = jaxcs.msf(model="rossler", set={"a": 0.2, "b": 0.2, "c": 9, "alpha": "0:6:121"})
    assert found.exponent.dims == ("alpha",)
    assert found.zeros.values[0] == pytest.approx(0.187, abs=0.01) and found.zeros.values[1:] == pytest.approx(
        [4.615], abs=0.04
    )


@pytest.mark.parametrize("gain", [True, False])
def test_the_complex_plane_of_the_logistic_map(gain):
    model = (
        "logistic"
        if gain
        else jaxcs.Model(
            *(lambda x, p: (4 * x[0] * (1 - x[0]), 1e-9 * x[1]),) * 2,
            variables=2,
            coupling="laplacian",
            start_range=(0.1, 0.9),
        )
    )
    found = jaxcs.msf(model=model, set={"alpha": "0.05:1.95:20", "alpha_imag": [0, 0.3, -0.7]}, steps=20_000)
    assert np.allclose(found.exponent, np.log(2 * abs(1 - found.alpha - 1j * found.alpha_imag)), atol=1e-3)
    assert found.zeros.values == pytest.approx(np.array([[0.5, 1.5], [0.6, 1.4], [np.nan] * 2]), abs=0.005, nan_ok=True)


def test_difference_coupling_in_closed_form():
    found = jaxcs.msf(model="kuramoto", set={"alpha": "-1:1:5", "lag": 0.5, "degree": 3}, steps=1000)
    assert found.exponent.values == pytest.approx(-found.alpha.values * np.cos(0.5), abs=1e-7)


def test_adjacency_coupling_gives_complete_synchronization_of_the_ring():
    found = jaxcs.msf(set={"sigma": -0.55, "degree": 4, "beta": "2*pi/3-4*sigma", "alpha": "-2*sigma"})
    assert found.exponent.item() == pytest.approx(0.848, abs=0.005)


def test_a_sign_within_its_error_is_no_crossing():
    alpha, stderr = np.arange(6.0), np.full(6, 0.01)
    assert zero_crossings(alpha, np.array([0.001, -1, -0.5, 0.5, 0.002, -0.002]), stderr) == [2.5]
