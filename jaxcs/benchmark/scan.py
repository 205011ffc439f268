"""Time the public `scan` and the baselines in one run, and check that they find the same exponents."""

import importlib
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxcs.benchmark.problem import problem_of
from jaxcs.dynamics.builtin import MODELS
from jaxcs.engine.states import Starts
from jaxcs.errors import log
from jaxcs.report import Record, Report

# Name, network, pattern, and the grid's points along sigma.
CASES = (
    ("two ISCs", "ring:6,2", "1 4|2 3 5 6", 64),
    ("an ISC set", "ring:12,1", "2 12|3 11|4 10|5 9|6 8", 32),
    ("20 clusters", "ring:40,19", "|".join(f"{node} {node + 20}" for node in range(1, 21)), 8),
)
_BASELINES = {"vmap": "plain_jax", "numba": "with_numba", "c": "with_c"}


def best_times(
    runs: Mapping[str, Callable[[], Any]], repeats: int = 7, patience: float = 6.0
) -> tuple[dict[str, float], dict[str, Any]]:
    """Each run's best time and its result. They take turns, and each stops repeating after `patience` seconds."""
    times: dict[str, list[float]] = {name: [] for name in runs}
    results = {}
    for _ in range(repeats):
        for name, run in runs.items():
            if sum(times[name]) < patience:
                began = time.perf_counter()
                results[name] = run()
                times[name].append(time.perf_counter() - began)
    return {name: min(found) for name, found in times.items()}, results


def _case(
    scan: Callable[..., Any], family: str, pattern: str, columns: int, steps: int, device: str
) -> tuple[Record, str]:
    grid = {"sigma": (-0.9, -0.1, columns), "beta": (1, 8, 64)}
    settings = {"set": grid, "steps": steps, "transient": steps // 10, "device": device, "quiet": True}
    runs = {"jaxcs": lambda: scan(family, pattern, **settings)}
    result, problem = runs["jaxcs"](), problem_of(family, pattern)
    params = np.array(
        [
            result[name].broadcast_like(result.status).transpose(*result.status.dims).values.ravel()
            for name in ("sigma", "beta", "delta")
        ]
    )
    starts = Starts(MODELS["electro-optic"], 0, 1).at(np.arange(params.shape[1]), len(problem.quotient))[1][0]
    starts[-1] = starts[0]
    for name, module in _BASELINES.items():
        try:
            runs[name] = importlib.import_module(f"jaxcs.benchmark.{module}").prepare(
                problem, params, starts, steps // 10, steps
            )
        except (ImportError, OSError) as error:
            log.warning("The %s baseline is left out: %s. Numba comes with: pip install 'jaxcs[bench]'", name, error)
    seconds, means = best_times(runs)
    ours = np.column_stack([result.transverse.values.reshape(params.shape[1], -1), result.sync_exponent.values.ravel()])
    others = [name for name in runs if name != "jaxcs"]
    with np.errstate(invalid="ignore"):
        gaps = {name: float(np.nanmedian(abs(problem.exponents(means[name], params) - ours))) for name in others}
    record = Record(
        network=family,
        points=params.shape[1],
        steps=steps + steps // 10,
        rates={name: math.prod([params.shape[1], steps + steps // 10]) / taken for name, taken in seconds.items()},
        ratios={name: seconds[name] / seconds["jaxcs"] for name in others},
        median_difference=gaps,
    )
    return record, result.attrs["device"]


def compare(scan: Callable[..., Any], quick: bool, device: str) -> Report:
    """Compilation is left out for all. A step advances one point: its quotient and complete synchronization."""
    found = [
        (
            name,
            *_case(
                scan, family, pattern, max(2, columns // 16) if quick else columns, 1_000 if quick else 10_000, device
            ),
        )
        for name, family, pattern, columns in CASES
    ]
    return Report(device=found[0][2], cases=[Record(name=name, **record) for name, record, _ in found])
