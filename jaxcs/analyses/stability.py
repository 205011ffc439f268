"""`stability`: every transverse exponent of one pattern at one point."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcs.analyses.engine.cases import Cases
from jaxcs.analyses.engine.exponents import Evaluator, Exponents, Points, undecided
from jaxcs.analyses.engine.plan import check_spectrum
from jaxcs.analyses.engine.setup import Setup
from jaxcs.analyses.engine.states import Starts, node_values, wrapped
from jaxcs.analyses.report import Record, Report
from jaxcs.analyses.structure import group_record, pattern_of
from jaxcs.batch.run import Run
from jaxcs.codes import Status
from jaxcs.errors import log
from jaxcs.networks.network import Network
from jaxcs.symmetry.decomposition import Decomposition


def stability(network: Network, options: Mapping[str, Any], run: Run) -> Report:
    setup, space = Setup.of(options, run)
    point = space.single("stability")
    clusters, named = pattern_of(network, options["pattern"])
    whole = setup.decomposition(network, clusters)
    starts = Starts.of(setup, options, (named, len(clusters)), 8 if options["start"] is None else 1)
    vectors = len(clusters) * setup.model.dimension if options["spectrum"] else 1
    check_spectrum(vectors)
    case = Cases(setup, network).of(whole, full=True, parallel=vectors)
    timing = setup.timing(options, run, Evaluator.affordable_steps(setup, case, starts.count, setup.length(1)))
    evaluator = Evaluator(setup, [case], timing, starts.count, snug=True)
    lanes = np.arange(starts.count)
    points = Points(0, space.at(0 * lanes), *starts.at(lanes, len(clusters)))
    evaluators = [evaluator, evaluator.halved()] if options["check_dt"] else [evaluator]
    found, *halved = run.map(lambda job: evaluators[job[0]]([points])[0], evaluators)

    status, holds = found.status, case.holding(found.transverse[0])
    valid = status < Status.merged
    shown = 0 if options["start"] is not None else int(np.argmax(valid))
    _warn(status[shown], holds[:, valid])
    report = Report(
        parameters=point,
        clusters=whole.labelled(),
        kind=whole.kind,
        status=Status(status[shown]).name,
        stable=bool(holds[:, shown].all() and valid[shown]),
        groups=[
            Record(
                group_record(whole, at),
                **_group_exponents(whole, found, at, shown),
                holds=bool(holds[at, shown] and valid[shown]),
            )
            for at in range(case.groups)
        ],
        parallel_exponent=found.parallel[0, shown],
        parallel_stderr=found.parallel[1, shown],
        sync_exponent=found.sync[0, shown],
        sync_stderr=found.sync[1, shown],
        state=node_values(wrapped(setup.model, found.states[-1])[..., shown]),
        starts=[
            Record(
                status=Status(status[at]).name,
                transverse=found.transverse[0, :, at].tolist(),
                parallel_exponent=found.parallel[0, at],
            )
            for at in lanes
        ],
    )
    if options["spectrum"]:
        along = found.modes.column == case.groups
        order = np.argsort(-found.modes.exponent[along, shown])
        report["parallel_spectrum"], report["parallel_spectrum_stderr"] = (
            one[along, shown][order].tolist() for one in found.modes[:2]
        )
    if halved:
        report["dt_check"] = _dt_check(found, halved[0], shown, setup.dt / 2)
    return report


def _group_exponents(whole: Decomposition, found: Exponents, group: int, lane: int) -> Record:
    modes = found.modes
    chosen = sorted(np.flatnonzero(modes.column == group), key=lambda at: -modes.exponent[at, lane])
    listed = [
        Record(
            exponent=modes.exponent[at, lane],
            stderr=modes.stderr[at, lane],
            copies=modes.copies[at],
            breaks=whole.labelled(np.unique(modes.clusters[at])),
        )
        for at in chosen
    ]
    return Record(
        exponents=[mode.exponent for mode in listed for _ in range(mode.copies)],
        stderr=[mode.stderr for mode in listed for _ in range(mode.copies)],
        stable=bool(listed[0].exponent < 0),
        converged=bool(not undecided(listed[0].exponent, listed[0].stderr) and not found.diverged[lane]),
        modes=listed,
    )


def _dt_check(found: Exponents, halved: Exponents, lane: int, dt: float) -> Record:
    pairs = (
        np.column_stack([one.transverse[..., lane], one.parallel[:, lane], one.sync[:, lane]])
        for one in (found, halved)
    )
    (before, error), (after, other) = pairs
    change = after - before
    return Record(
        dt=dt,
        transverse_change=change[:-2].tolist(),
        parallel_change=change[-2],
        sync_change=change[-1],
        largest_change=np.fmax.reduce(abs(change)),
        within_error=bool(
            np.isfinite(change[:-1]).all() and not (abs(change) > 3 * np.hypot(error, other) + 1e-6).any()
        ),
    )


def _warn(status: int, holds: np.ndarray) -> None:
    if status == Status.merged:
        log.warning(
            "Two clusters merged, so these exponents belong to a coarser pattern. Try another --start, "
            "or more --starts."
        )
    elif status == Status.diverged:
        log.warning("The orbit diverged. Try another --start or, for a flow, a smaller --dt.")
    if (holds != holds[:, :1]).any():
        log.warning("The starts disagree on which groups are stable: the system may be multistable here.")
