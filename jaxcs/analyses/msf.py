"""`msf`: the master stability function, which is Eq. 4 for a single cluster."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from jaxcs.batch.run import Run
from jaxcs.codes import Status
from jaxcs.dynamics.reduction import Block, Reduction
from jaxcs.dynamics.system import Coupling, NetworkSystem
from jaxcs.engine import datasets
from jaxcs.engine.accuracy import check_halving
from jaxcs.engine.exponents import Case
from jaxcs.engine.judging import undecided, warn_of_faults
from jaxcs.engine.setup import Setup
from jaxcs.engine.starts import Starts
from jaxcs.engine.stopping import Stopping
from jaxcs.engine.table import ExponentTable
from jaxcs.errors import InputError, log

MSF_STEPS = 100_000
_RENAMED = {"transverse_max": "exponent", "transverse_max_stderr": "exponent_stderr"}


@dataclass(frozen=True)
class MsfOptions(Stopping):
    start: Any = None
    check_dt: bool = False


def _names(layer: int) -> tuple[str, str, str]:
    number = layer + 1 if layer else ""
    return f"alpha{number}", f"alpha{number}_imag", f"degree{number}"


def own_parameters(system: NetworkSystem) -> dict[str, float | None]:
    found: dict[str, float | None] = {}
    for at, coupling in enumerate(system.couplings):
        for name in set(_names(at)) & system.models[0].parameters.keys():
            raise InputError(f"jaxcs uses the name {name!r} itself here. Rename that parameter of the model.")
        found |= dict(zip((str(coupling.strength), *_names(at)), (1.0, None, 0.0, 0.0), strict=True))
    return found


def _has_degree(coupling: Coupling) -> bool:
    return coupling.kind != "laplacian" or coupling.delay is not None


def _weights(couplings: Sequence[Coupling], params: dict[str, np.ndarray]) -> np.ndarray:
    """For each layer the quotient's one entry, and the real and imaginary parts of the transverse eigenvalue."""
    found = []
    for at, coupling in enumerate(couplings):
        alpha, imaginary, degree = (params[name] for name in _names(at))
        real = alpha / params[str(coupling.strength)]
        imaginary = imaginary / params[str(coupling.strength)]
        degree = degree * _has_degree(coupling)
        found += [degree, real, imaginary] if coupling.kind == "adjacency" else [degree, degree - real, -imaginary]
    return np.column_stack(found)


def _reduction(setup: Setup) -> Reduction:
    couplings = setup.system.couplings
    terms = np.eye(3 * len(setup.system.couplings))
    rows = 1 + any(setup.space.fixed.get(_names(at)[1]) != 0 for at in range(len(couplings)))
    turn = np.array([[0, -1], [1, 0]])[:rows, :rows]
    quotients = [sparse.coo_array(terms[3 * at, None] * _has_degree(one)) for at, one in enumerate(couplings)]
    blocks = [
        np.kron(terms[3 * at + 1], np.eye(rows)) + np.kron(terms[3 * at + 2], turn) for at in range(len(couplings))
    ]
    found = Reduction(
        setup.system.on(np.zeros(1, int), quotients), 1, [Block(0, np.zeros(rows, int), blocks)], terms=len(terms)
    )
    found.linking = list(range(len(couplings)))
    found.add_parallel(setup.equations, 1)  # It is not reported, but shows what the step does to the orbit.
    return found


def msf(setup: Setup, options: MsfOptions, run: Run) -> Any:
    space, stopping = setup.space, Stopping(options.settle, options.stderr)
    check_halving(setup, options.check_dt)
    if space.ranges:
        raise InputError(f"`msf` takes grids, as in --set {next(iter(space.ranges))}=0:6:121.")
    for at, (coupling, diffusive) in enumerate(zip(setup.system.couplings, setup.diffusive, strict=True)):
        if (space.probes(space.size + 2, [str(coupling.strength)])[str(coupling.strength)] == 0).any():
            raise InputError(
                f"alpha is {coupling.strength} times an eigenvalue, so {coupling.strength} cannot be 0. Leave it out."
            )
        if not diffusive and _names(at)[2] not in (setup.numerics.set or {}):
            log.warning(
                "With this coupling the synchronous state depends on sigma * degree, which is 0 here. Set both."
            )
    timing = setup.timing(setup.length(MSF_STEPS), tenth=not stopping)
    names = [*_RENAMED, "status"] + ["dt_change"] * options.check_dt
    datasets.check_names(
        space, [*names, *_RENAMED.values(), "point", "group", "zero", "zeros", "recomputed", "steps_used"]
    )
    starts = Starts.of(setup, options.start, 1, (1,))
    weights = partial(_weights, setup.system.couplings)
    task = ExponentTable(run, [Case(_reduction(setup))], starts, timing, names, stopping, weights)
    (table,) = run.execute({"rows0": task}, timing.resolved, datasets.coordinate_values(space))
    result = datasets.dataset(
        datasets.variables(table, task.columns, space.sizes, run.streams), space, run.streams
    ).rename(_RENAMED)
    result = result.squeeze("group") if "group" in result.dims else result
    result.exponent.attrs["long_name"], result.attrs["settings"] = "master stability function", timing.resolved
    warn_of_faults(setup, datasets.status_counts(result))
    if "alpha" in space.grids:
        curves = (
            result[["exponent", "exponent_stderr"]]
            .where(result.status != Status.step_too_long)
            .sortby("alpha")
            .transpose(..., "alpha")
            .compute()
        )
        shape = curves.exponent.shape[:-1]
        found = [
            zero_crossings(curves.alpha.values, curves.exponent.values[at], curves.exponent_stderr.values[at])
            for at in np.ndindex(shape)
        ]
        zeros = np.full((len(found), max(map(len, found))), np.nan)
        for row, values in zip(zeros, found, strict=True):
            row[: len(values)] = values
        result["zeros"] = ((*curves.exponent.dims[:-1], "zero"), zeros.reshape(*shape, zeros.shape[1]))
    return result


def zero_crossings(alpha: np.ndarray, exponent: np.ndarray, stderr: np.ndarray) -> list[float]:
    """One zero between each two neighbouring values of certain and opposite sign, by linear interpolation."""
    certain = np.flatnonzero(~undecided(np.c_[exponent, stderr]) & ~np.isnan(exponent))
    zeros = []
    for low, high in zip(certain, certain[1:], strict=False):
        if exponent[low] * exponent[high] < 0:
            x, y = alpha[low : high + 1], exponent[low : high + 1]
            # Beside an exponent of -inf, go by the factors of growth.
            y = y if np.isfinite(y).all() else np.expm1(y)
            at = np.flatnonzero((y[:-1] > 0) != (y[1:] > 0))
            zeros.append(float(np.mean(x[at] + (x[at + 1] - x[at]) * y[at] / (y[at] - y[at + 1]))))
    return zeros
