"""Time the public `scan` and the baselines in one run, and check that they find the same exponents."""

import importlib
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxcs.benchmark.problem import problem_of
from jaxcs.errors import log
from jaxcs.report import Record, Report


class Case(NamedTuple):
    network: str
    pattern: str
    columns: int  # The grid's points along sigma, on a CPU.
    model: str = "electro-optic"


CASES = {
    "two ISCs": Case("ring:6,2", "1 4|2 3 5 6", 64),
    "an ISC set": Case("ring:12,1", "2 12|3 11|4 10|5 9|6 8", 32),
    "20 clusters": Case("ring:40,19", "|".join(f"{node} {node + 20}" for node in range(1, 21)), 8),
    "Rossler": Case("ring:6,2", "1 4|2 3 5 6", 16, "rossler"),
}
_SLOW_STRIDE = 17
# The range of sigma, the other grid, the parameters in the baselines' order, and the baselines.
_MODELS = {
    "electro-optic": (
        (-0.9, -0.1),
        {"beta": (1, 8, 64)},
        "sigma beta delta",
        {"vmap": "plain_jax", "numba": "with_numba", "c": "with_c"},
    ),
    "rossler": ((0.001, 0.06), {"c": (4, 9, 64)}, "sigma a b c", {"c": "with_c"}),
}


def best_times(
    runs: Mapping[str, Callable[[], Any]], repeats: int = 7, patience: float = 6.0
) -> tuple[dict[str, float], dict[str, Any]]:
    """Each run's best time and its result. They take turns.

    Each runs at least twice, since the first time may compile, and then stops repeating after `patience` seconds.
    """
    times: dict[str, list[float]] = {name: [] for name in runs}
    results = {}
    for _ in range(repeats):
        for name, run in runs.items():
            if len(times[name]) < 2 or sum(times[name]) < patience:
                began = time.perf_counter()
                results[name] = run()
                times[name].append(time.perf_counter() - began)
    return {name: min(found) for name, found in times.items()}, results


def _exponents(result: Any) -> np.ndarray:
    columns = (
        result[name].values.reshape(result.status.size, -1)
        for name in ("transverse", "sync_exponent", "parallel_exponent")
    )
    return np.hstack(list(columns))


def measure(scan: Callable[..., Any], case: Case, steps: int, device: str) -> tuple[Record, str]:
    ends, grid, names, baselines = _MODELS[case.model]
    settings = {"set": {"sigma": (*ends, case.columns), **grid}, "steps": steps, "transient": steps // 10}
    ours = partial(scan, case.network, case.pattern, model=case.model, quiet=True, **settings)
    runs: dict[str, Callable[[], Any]] = {"jaxcs": partial(ours, device=device)}
    result = runs["jaxcs"]()
    params = np.array(
        [
            result[name].broadcast_like(result.status).transpose(*result.status.dims).values.ravel()
            for name in names.split()
        ]
    )
    problem = problem_of(case.network, case.pattern, case.model, params.shape[1])
    # The slow baselines get a part of the points, spread over the grid.
    parts = {
        name: np.arange(0, params.shape[1], _SLOW_STRIDE if name in ("vmap", "numba") else 1)
        for name in ("jaxcs", "cpu", *baselines)
    }
    for name, module in baselines.items():
        own = problem._replace(starts=np.ascontiguousarray(problem.starts[..., parts[name]]))
        try:
            prepare = importlib.import_module(f"jaxcs.benchmark.{module}").prepare
            runs[name] = prepare(own, np.ascontiguousarray(params[:, parts[name]]), steps // 10, steps)
        except (ImportError, OSError) as error:
            log.warning("The %s baseline is left out: %s. Numba comes with: pip install 'jaxcs[bench]'", name, error)
    if not result.attrs["device"].startswith("cpu"):
        (on_cpu := partial(ours, device="cpu"))()
        runs["cpu"] = on_cpu
    seconds, means = best_times(runs, 9, 1.5)
    rates = {name: len(parts[name]) * (steps + steps // 10) / taken for name, taken in seconds.items()}
    others = {
        name: _exponents(one) if name == "cpu" else problem.exponents(one, params[:, parts[name]])
        for name, one in means.items()
        if name != "jaxcs"
    }
    with np.errstate(invalid="ignore"):
        gaps = {name: float(np.nanmedian(abs(one - _exponents(result)[parts[name]]))) for name, one in others.items()}
    record = Record(
        network=case.network,
        points=params.shape[1],
        steps=steps + steps // 10,
        rates=rates,
        ratios={name: rates["jaxcs"] / rates[name] for name in others},
        median_difference=gaps,
    )
    if "cpu" in gaps:
        # Chaotic orbits part through rounding, so the exponents agree only within their errors.
        record["agrees_with_cpu"] = gaps["cpu"] <= 1e-9 + 3 * float(result.transverse_stderr.median())
    return record, result.attrs["device"]


def compare(scan: Callable[..., Any], quick: bool, device: str) -> Report:
    """Compilation is left out for all. A step advances one point: its quotient and complete synchronization."""
    cases = {name: one._replace(columns=max(2, one.columns // 16)) if quick else one for name, one in CASES.items()}
    found = {name: measure(scan, one, 1_000 if quick else 20_000, device) for name, one in cases.items()}
    return Report(
        device=found["two ISCs"][1], cases=[Record(name=name, **record) for name, (record, _) in found.items()]
    )
