import os
import signal

import distributed
import pytest
import xarray as xr
from helpers import BOX, PATTERN, RING, flags, run_cli, strict_json

import jaxcs
from jaxcs.batch.cluster import device_of
from jaxcs.batch.tables import MemoryTable

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


def intensity(x, p):
    return (1 - jaxcs.cos(x)) / 2


# Workers cannot import this module, so the model has to travel by value.
OWN = jaxcs.Model(
    lambda x, p: p.beta * intensity(x, p) + p.delta, intensity, {"beta": None, "delta": None}, angles=["x"]
)


@pytest.mark.slow
def test_a_cluster_gives_the_same_result_when_a_worker_is_killed(monkeypatch):
    monkeypatch.setattr("jaxcs.engine.table._LONG_CHUNK", 1)
    settings = {"model": OWN, "set": BOX, "samples": 2048, "steps": 50_000}
    expected = jaxcs.scan(RING, PATTERN, **settings)
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim, real, written = next(iter(client.run(os.getpid).values())), MemoryTable.write, []

        def write(*arguments):
            written.append(real(*arguments))
            if len(written) == 3:
                os.kill(victim, signal.SIGKILL)

        monkeypatch.setattr(MemoryTable, "write", write)
        found = jaxcs.scan(RING, PATTERN, client=client, **settings)
        assert len(written) > 6 and victim not in client.run(os.getpid).values() and "Dask" in found.attrs["device"]
        xr.testing.assert_equal(found, expected)
        xr.testing.assert_equal(
            jaxcs.scan(RING, PATTERN, scheduler=cluster.scheduler_address, **settings | {"samples": 100}),
            expected.isel(point=slice(100)),
        )


@pytest.mark.slow
def test_the_command_line_starts_its_own_workers(tmp_path):
    done = run_cli(
        "scan", RING, "--pattern", PATTERN, *flags(BOX), "--steps", 500, "--workers", 1, "-o", tmp_path / "a.nc"
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    xr.testing.assert_equal(jaxcs.load(tmp_path / "a.nc"), jaxcs.scan(RING, PATTERN, set=BOX, steps=500))


def test_only_one_way_to_reach_a_cluster():
    with pytest.raises(jaxcs.InputError, match="only one"):
        jaxcs.scan(RING, set=BOX, workers=2, scheduler="127.0.0.1:1")


@pytest.mark.slow
def test_a_model_file_and_its_helper_reach_the_workers(tmp_path):
    (tmp_path / "rates.py").write_text("def slope(p):\n    return p.a / 2\n")
    (tmp_path / "mine.py").write_text(
        "import jaxcs, rates\nmodel = jaxcs.Model(lambda x, p: rates.slope(p) * x, parameters={'a': 1})\n"
    )
    done = run_cli(
        "scan",
        "complete:2",
        "--model",
        tmp_path / "mine.py",
        "--set",
        "sigma=0",
        "--steps",
        50,
        "--workers",
        1,
        "--json",
    )
    assert strict_json(done.stdout)["transverse"] == [[[pytest.approx(-0.693147)]]], done.stderr


@pytest.mark.slow
def test_every_analysis_runs_on_a_cluster_with_delays_and_layers():
    system = {"delay": 2, "layers": ["complete:6"], "steps": 500}
    line, box = {"sigma": "-1:0:3", "sigma2": 0.01, "beta": 4}, BOX | {"sigma2": 0.01}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        for function in (jaxcs.scan, jaxcs.simulate, jaxcs.sweep, jaxcs.ensemble):
            xr.testing.assert_equal(
                function(RING, set=line, client=client, **system), function(RING, set=line, **system)
            )
        assert jaxcs.search(RING, "1 4", set=box, rounds=1, count=1, noisy_steps=500, client=client, **system).points
        assert jaxcs.design(RING, PATTERN, set=box, seconds=6, client=client, **system).met


def test_workers_take_the_devices_in_turn():
    assert [device_of(name, list("abc")) for name in (0, 1, 2, 3, "SLURMCluster-4")] == list("abcab")
