"""Peak memory of a streamed scan, and what a chunk costs on a Dask cluster."""

import tempfile
import time

import distributed
from _timing import BOX, PATTERN, QUICK, RING, process

import jaxcs
from jaxcs.batch.run import Run
from jaxcs.settings import Machine, Outputs


def nothing(_):
    """A chunk's worth of results, without its work."""
    return bytes(50_000)


def main():
    with tempfile.TemporaryDirectory() as folder:
        for points in (10**4, 10**5) if QUICK else (10**6, 10**7):
            arguments = [
                RING,
                "--pattern",
                PATTERN,
                *(part for one in BOX for part in ("--set", one)),
                "--samples",
                points,
                "--steps",
                200,
                "--transient",
                50,
            ]
            print(
                "{:.0e} points to Zarr: {:.0f} s, {:.0f} MB".format(
                    points, *process("scan", *arguments, "-o", f"{folder}/a.zarr")
                )
            )
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        for name, where in (("threads", {}), ("Dask", {"client": client})):
            with Run("", Machine(**where), Outputs(), {}) as run:
                run.map(nothing, range(20))
                began = time.perf_counter()
                run.map(nothing, range(500))
                overhead = (time.perf_counter() - began) / 500
            for samples in (4096, 4096 if QUICK else 100_000):
                began = time.perf_counter()
                jaxcs.scan(RING, PATTERN, set=BOX, samples=samples, quiet=True, **where)
            print(
                f"{name}: {overhead * 1e3:.2f} ms of overhead for a chunk; "
                f"{samples:,} points in {time.perf_counter() - began:.1f} s"
            )


if __name__ == "__main__":
    main()
