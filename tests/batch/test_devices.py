import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import BOX, PAPER, PATTERN, RING
from jaxcs.engine.cases import Cases

import jaxcs
from jaxcs.batch.space import Space
from jaxcs.chimeras import ascent
from jaxcs.chimeras.certifier import free_pattern
from jaxcs.chimeras.domain import Domain
from jaxcs.dynamics.builtin import MODELS
from jaxcs.dynamics.equations import Equations
from jaxcs.engine import compiled, plan, stepper
from jaxcs.engine.setup import Setup

FOUR_DEVICES = """
import sys, jax
jax.config.update("jax_num_cpu_devices", 4)
import jaxcs
from jaxcs.engine import stepper
used, real = set(), stepper.call_kernel
def spy(*arguments):
    result = real(*arguments)
    used.update(result[1][0].devices())
    return result
stepper.call_kernel = spy
jaxcs.scan({!r}, {!r}, set={!r}, steps=60_000, output=sys.argv[1])
assert len(used) == 4 and not jax.config.jax_enable_x64
"""


def test_four_devices_give_the_same_result_as_one(tmp_path):
    subprocess.run([sys.executable, "-c", FOUR_DEVICES.format(RING, PATTERN, BOX), tmp_path / "a.nc"], check=True)
    xr.testing.assert_equal(
        jaxcs.load(tmp_path / "a.nc"), jaxcs.scan(RING, PATTERN, set=BOX, steps=60_000, device="cpu")
    )


class Lowered(Exception):
    pass


def lower_for_cuda(function, static, arguments, *_):
    raise Lowered(jax.export.export(jax.jit(partial(function, *static)), platforms=["cuda"])(*arguments).mlir_module())


def check_module(text):
    assert "stablehlo.while" in text and "callback" not in text and "custom_call" not in text and "xla_cpu" not in text
    assert all("HIGHEST" in line for line in text.splitlines() if "dot_general" in line and "stablehlo" in line)


@pytest.mark.parametrize(
    ("function", "network", "settings"),
    [
        (jaxcs.scan, RING, {"pattern": PATTERN, "set": BOX}),
        (jaxcs.scan, "gnp:40,0.5", {"pattern": "1", "set": BOX, "precision": "float32"}),
        (jaxcs.scan, "ba:200,1", {"model": "rossler", "set": {"sigma": 1}}),
        (jaxcs.stability, "petersen", {"model": "kuramoto", "set": {"sigma": 1}, "spectrum": True}),
        (jaxcs.simulate, "ring:60,29", {"set": PAPER}),
        (jaxcs.certify, RING, {"coherent": "1 4", "set": PAPER}),
        (jaxcs.search, RING, {"set": BOX, "edge_weights": "1:2", "count": 1}),
        (jaxcs.ensemble, "gnm:7,15", {"count": 9, "set": PAPER}),
    ],
)
def test_every_kernel_lowers_for_cuda_without_a_host_callback(monkeypatch, function, network, settings):
    monkeypatch.setattr(compiled, "call_compiled", lower_for_cuda)
    monkeypatch.setattr(plan, "_SPLIT_NODES", 4)
    with pytest.raises(Lowered) as lowered:
        function(network, loop="gpu", **settings)
    check_module(str(lowered.value))


def test_the_gradient_lowers_for_cuda(monkeypatch, x64):
    monkeypatch.setattr(ascent, "call_compiled", lower_for_cuda)
    model, network = MODELS["electro-optic"], jaxcs.read_network(RING)
    setup = Setup(Equations(model, (0,)), "adjacency", 1.0, 0, "float64", True, False)
    climber = ascent.Ascent(
        Cases(setup, network, gain=False),
        {0: free_pattern(setup, network, ((0, 3),))},
        Domain(Space(BOX, model.defaults), [], 4),
    )
    with pytest.raises(Lowered) as lowered:
        climber.climb(0, np.full((1, 3), 0.5), np.random.default_rng(0))
    check_module(str(lowered.value))


def test_batches_are_halved_when_memory_runs_out(monkeypatch, caplog):
    expected, real = jaxcs.scan(RING, PATTERN, set=BOX, samples=300, steps=200), stepper.call_kernel

    def small_device(equations, loop, tile, clock, phase):
        if tile.params["sigma"].size > 64:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
        return real(equations, loop, tile, clock, phase)

    monkeypatch.setattr(stepper, "call_kernel", small_device)
    xr.testing.assert_equal(jaxcs.scan(RING, PATTERN, set=BOX, samples=300, steps=200), expected)
    assert "batches of 64" in caplog.text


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
