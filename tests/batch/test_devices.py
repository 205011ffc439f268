import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import BOX, PAPER, PATTERN, RING

import jaxcs
from jaxcs.engine import runner
from jaxcs.kernels import batched, lanes

FOUR_DEVICES = """
import sys, jax
jax.config.update("jax_num_cpu_devices", 4)
import jaxcs
from jaxcs.kernels import batched
used, real = set(), batched.on_device
batched.on_device = lambda *given: used.add(batched.current_device()) or real(*given)
jaxcs.scan({!r}, {!r}, set={!r}, steps=60_000, loop="gpu", output=sys.argv[1])
assert len(used) > 1 and not jax.config.jax_enable_x64
"""


@pytest.mark.slow
def test_four_devices_give_the_same_result_as_one(tmp_path):
    subprocess.run([sys.executable, "-c", FOUR_DEVICES.format(RING, PATTERN, BOX), tmp_path / "a.nc"], check=True)
    xr.testing.assert_equal(
        jaxcs.load(tmp_path / "a.nc"), jaxcs.scan(RING, PATTERN, set=BOX, steps=60_000, device="cpu", loop="gpu")
    )


@pytest.fixture
def hopper(monkeypatch):
    """As if the device took the single-launch kernel, which then runs in Pallas's interpreter."""
    used, real = [], lanes.in_pallas
    monkeypatch.setattr(batched, "takes_pallas", lambda _: True)
    monkeypatch.setattr(
        lanes,
        "in_pallas",
        lambda traced, shared, _, *arrays: used.append(real(traced, shared, True, *arrays)) or used[-1],
    )
    batched._entry.cache_clear()
    yield used
    batched._entry.cache_clear()


@pytest.mark.parametrize(
    "run",
    [
        partial(jaxcs.scan, RING, PATTERN, set={"sigma": "0.01:0.05:130", "beta": 1.1}),
        pytest.param(
            partial(jaxcs.scan, RING, PATTERN, model="rossler", set={"sigma": [0.01, 0.05]}), marks=pytest.mark.slow
        ),
        pytest.param(
            partial(jaxcs.simulate, RING, set={"sigma": [0.1, 0.2], "beta": 1}, keep=3), marks=pytest.mark.slow
        ),
    ],
)
def test_the_single_launch_kernel_gives_the_cpus_numbers(hopper, caplog, run):
    xr.testing.assert_allclose(
        run(steps=200, transient=50, loop="gpu"), run(steps=200, transient=50), rtol=1e-9, atol=1e-9
    )
    assert hopper and "XLA loop is used" not in caplog.text


def test_a_wrong_single_launch_kernel_is_not_used(hopper, monkeypatch, caplog):
    right, settings = lanes.in_pallas, {"model": "logistic", "set": {"sigma": 0.1, "r": 2.5}, "steps": 100}
    monkeypatch.setattr(lanes, "in_pallas", lambda *given: [one + 1 for one in right(*given)])
    assert jaxcs.scan("complete:2", loop="gpu", **settings).transverse.item() == pytest.approx(np.log(0.4))
    assert "differs from the XLA loop" in caplog.text


def test_batches_are_halved_when_memory_runs_out(monkeypatch, caplog):
    expected, real = jaxcs.scan(RING, PATTERN, set=BOX, samples=300, steps=200), runner.batched

    def small_device(kernel, shared, point, *rest):
        if point.params["sigma"].size > 64:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
        return real(kernel, shared, point, *rest)

    monkeypatch.setattr(runner, "batched", small_device)
    xr.testing.assert_equal(jaxcs.scan(RING, PATTERN, set=BOX, samples=300, steps=200), expected)
    assert "Out of memory" in caplog.text


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="this machine has a GPU")
def test_asking_for_a_missing_gpu_says_what_to_install():
    with pytest.raises(jaxcs.InputError, match=r"jaxcs\[cuda\]"):
        jaxcs.scan(RING, set=PAPER, device="gpu")
    assert jaxcs.devices().auto.startswith("cpu")


@pytest.mark.gpu
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_gpu_gives_the_reference_values(precision):
    found = jaxcs.scan(RING, PATTERN, set=PAPER, start="1|2", steps=200_000, device="gpu", precision=precision)
    assert found.attrs["device"].startswith("gpu") and found.transverse.values.ravel() == pytest.approx(
        [0.277, -0.393], abs=0.005
    )


@pytest.mark.gpu
def test_the_gpu_certifies_and_searches():
    assert jaxcs.certify(RING, "2 3 5 6", set=PAPER, device="gpu").verdict == "chimera"
    assert jaxcs.search(RING, set=BOX, rounds=2, device="gpu").chimeras
