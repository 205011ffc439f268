"""`stability`: every transverse exponent of one pattern at one point."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcs.analyses.structure import group_record
from jaxcs.batch.run import Run
from jaxcs.codes import Status
from jaxcs.dynamics.packing import Readout
from jaxcs.dynamics.reduction import ALL
from jaxcs.engine.accuracy import check_halving
from jaxcs.engine.exponents import Case, Evaluator, Exponents, affordable_steps
from jaxcs.engine.judging import undecided, warn_of_faults
from jaxcs.engine.placing import placed
from jaxcs.engine.setup import Setup
from jaxcs.engine.states import node_values, wrapped
from jaxcs.errors import log
from jaxcs.report import Record, Report
from jaxcs.structure.decomposition import Decomposition, check_orbits_are_small

_NEGLIGIBLE = 2e-8  # A change of an exponent, for a step.


@dataclass(frozen=True)
class StabilityOptions:
    pattern: Any = None
    start: Any = None
    starts: int | None = None
    spectrum: bool = False
    leading: int | None = None
    check_dt: bool = False


def stability(setup: Setup, options: StabilityOptions, run: Run) -> Report:
    point = setup.space.single("stability")
    check_halving(setup, options.check_dt)
    leading = options.leading or (1 if setup.is_delayed else ALL)
    if options.pattern is None and leading == ALL:
        check_orbits_are_small(setup.network)
    count = options.starts or (8 if options.start is None else 1)
    clusters, starts = placed(setup, options.pattern, options.start, count)
    whole = setup.decomposition(clusters)
    parallel = (options.leading or ALL) if options.spectrum else 1
    case = Case.of(setup.reduce(whole, parallel, leading), setup.synchronized)
    timing = setup.timing(affordable_steps(setup, case, starts.count))
    points = starts.at(np.arange(starts.count), case.pattern.system)
    evaluator = Evaluator(setup, [case], timing, starts.count)
    (found,) = run.map(lambda _: evaluator(0, points), [None])
    halved = run.map(lambda _: evaluator.halved(0, points, found), [None] * options.check_dt)

    status, holds = found.status, case.pattern.holding(found.transverse[..., 0])
    valid = (status < Status.merged) | (status == Status.no_clusters)
    readout = evaluator.runners[case.pattern].readout
    shown = 0 if options.start is not None else int(np.argmax(valid))
    _warn(status[shown], holds[valid].T)
    warn_of_faults(setup, Counter(map(Status, status)))
    report = Report(
        parameters=point,
        clusters=whole.labelled(),
        kind=whole.kind,
        status=Status(status[shown]).name,
        stable=bool(holds[shown].all() and valid[shown]),
        groups=[
            Record(
                group_record(whole, at),
                **_group_exponents(whole, readout, found, at, shown),
                holds=bool(holds[shown, at] and valid[shown]),
            )
            for at in range(case.pattern.groups)
        ],
        parallel_exponent=found.parallel[shown, 0],
        parallel_stderr=found.parallel[shown, 1],
        sync_exponent=found.sync[shown, 0],
        sync_stderr=found.sync[shown, 1],
        state=node_values(wrapped(setup.model, found.state[shown])),
        starts=[
            Record(
                status=Status(code).name,
                transverse=transverse[:, 0].tolist(),
                transverse_stderr=transverse[:, 1].tolist(),
                parallel_exponent=parallel[0],
            )
            for code, transverse, parallel in zip(status, found.transverse, found.parallel, strict=True)
        ],
    )
    if options.spectrum:
        along = found.modes[shown, readout.along]
        report["parallel_spectrum"], report["parallel_spectrum_stderr"] = along[np.argsort(-along[:, 0])].T.tolist()
    if halved:
        report["dt_check"] = _dt_check(found, halved[0], shown, setup.dt)
    report.attrs["settings"] = timing.resolved
    return report


def _group_exponents(whole: Decomposition, readout: Readout, found: Exponents, group: int, run: int) -> Record:
    modes = found.modes[run]
    chosen = sorted(np.flatnonzero(readout.column == group), key=lambda at: -modes[at, 0])
    listed = [
        Record(
            exponent=modes[at, 0],
            stderr=modes[at, 1],
            copies=readout.copies[at],
            breaks=whole.labelled(np.unique(readout.clusters[at])),
        )
        for at in chosen
    ]
    has_fault = found.faults.voids_exponents[run] or found.faults.step_too_long[run]
    return Record(
        exponents=[mode.exponent for mode in listed for _ in range(mode.copies)],
        stderr=[mode.stderr for mode in listed for _ in range(mode.copies)],
        stable=bool(listed[0].exponent < 0),
        converged=not (has_fault or undecided(found.transverse[run, group])),
        modes=listed,
    )


def _dt_check(found: Exponents, halved: Exponents, run: int, dt: float) -> Record:
    """`dt` is the user's step, which the run may have divided."""
    (before, error), (after, other) = (
        np.vstack([one.transverse[run], one.parallel[run], one.sync[run]]).T for one in (found, halved)
    )
    change = after - before
    return Record(
        dt=dt / (2 * int(found.substeps[run])),
        transverse_change=change[:-2].tolist(),
        parallel_change=change[-2],
        sync_change=change[-1],
        largest_change=np.fmax.reduce(abs(change)),
        within_error=bool(
            np.isfinite(change[:-1]).all() and not (abs(change) > 3 * np.hypot(error, other) + _NEGLIGIBLE / dt).any()
        ),
    )


def _warn(status: int, holds: np.ndarray) -> None:
    if status == Status.merged:
        log.warning(
            "Two clusters merged, so these exponents belong to a coarser pattern. Try another --start, "
            "or more --starts."
        )
    elif status == Status.diverged:
        log.warning("The orbit diverged. Try another --start.")
    if (holds != holds[:, :1]).any():
        log.warning("The starts disagree on which groups are stable: the system may be multistable here.")
