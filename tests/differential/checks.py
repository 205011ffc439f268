"""Ask jaxcs about each point of a study, and compare its answers with the reference, in natural units."""

from contextlib import contextmanager
from typing import NamedTuple

import jax
import numpy as np
from differential import calls
from differential.drawing import CHAINS, Point
from differential.equations import ANGLES, Node
from differential.reference import Run, Unbounded, split_into_groups
from differential.verdicts import FINITE_TIME, RELATIVE_ERROR, STANDARD_ERRORS, status_name

import jaxcs

# Where an error grows by more than e to this power, two right orbits may end on different attractors.
MOST_AMPLIFICATION = 5
APART = 1e-3  # Clusters so far from each other have not merged.
LOWEST_OF_A_MAP = -3  # Rounding turns a repeated growth factor of zero into exponents up to this.


class Undecided(Exception):
    """The orbit is too sensitive for one run to stand for another."""


class Answer(NamedTuple):
    """Exponents come with their standard errors, in jaxcs's unit of time, and the largest first."""

    status: object
    transverse: list
    parallel: list
    steps_used: int | None = None


@contextmanager
def deciding(tally):
    try:
        yield
    except (Unbounded, Undecided):
        tally.undecided += 1


def excuses(study):
    """The statuses by which jaxcs may decline to answer."""
    names = ["step_too_long"] if study.own_dt == "coarse" else []
    if study.node == Node.relay:
        names += ["discontinuous", "step_too_long"]
    return names


def is_excused(study, status, tally):
    """Decided before the reference runs, which is slow across a jump."""
    excused = status_name(status) in excuses(study)
    tally.marked += excused
    return excused


def finite_time_term(study, steps):
    """Along a chain each link can add a factor to a tangent's size: a power of the time, if the chain is defective."""
    links = sum(study.sizes) if study.shape in CHAINS else 0
    return (FINITE_TIME + links) / (steps * study.dt)


def run_and_measure(study, run):
    run.advance(study.transient * study.dt)
    return run.measure(study.steps * study.dt)


def transverse_reference(study, network):
    """Each group's leading exponents with their scatter, the largest first."""
    pairs = []
    for group in split_into_groups(network):
        count = study.leading
        if not network.delays.any():
            count = min(count, study.variables * int((group.origins != np.arange(len(study.start))).sum()))
        pairs += largest_first(*run_and_measure(study, Run(group, study.start, transverse=True, count=count)))
    return sorted(pairs, reverse=True)


def have_merged(study, state):
    gaps = state[np.unique(study.leaders), None] - state[np.unique(study.leaders)]
    if study.node in ANGLES:
        gaps = np.angle(np.exp(1j * gaps))
    distances = abs(gaps).max(axis=2)
    return (distances[np.triu_indices(len(distances), 1)] < APART).any()


def check_exponents(study, point, answer, tally):
    if is_excused(study, answer.status, tally):
        return
    with deciding(tally):
        orbit = Run(study.network(point), study.start)
        parallel = largest_first(*run_and_measure(study, orbit))
        is_held = study.start_kind in ("steady", "invariant")  # Zeros are exact, so no error leads off them.
        is_sensitive = orbit.amplification > MOST_AMPLIFICATION and not is_held
        if is_sensitive and study.node != Node.logistic_map:  # Which has one attractor.
            raise Undecided
        transverse = transverse_reference(study, orbit.network)
        if study.leading > 1:
            transverse = transverse[: study.leading]
        if not tally.admits(point, answer.status, ()):
            return
        status = status_name(answer.status)
        if status == "merged" and not have_merged(study, orbit.state):
            tally.fault(point, "the status is merged, but the clusters are apart")
        if study.leading == 1 and len(answer.transverse) != len(transverse):
            tally.fault(point, f"there are {len(answer.transverse)} groups, not {len(transverse)}")
        steps = answer.steps_used / study.division if answer.steps_used else study.steps
        comparisons = [("parallel", answer.parallel, parallel), ("transverse", answer.transverse, transverse)]
        for name, exponents, rights in comparisons:
            for rank, ((given, stderr), (right, scatter)) in enumerate(zip(exponents, rights, strict=False)):
                if study.is_map and max(given, right) < LOWEST_OF_A_MAP:
                    continue
                slack = finite_time_term(study, steps) + is_sensitive * STANDARD_ERRORS * scatter
                label = f"{name} exponent {rank + 1} ({status})"
                tally.compare_exponent(point, label, given / study.rate, stderr / study.rate, right, slack)


def largest_first(exponents, stderrs):
    pairs = zip(np.ravel(exponents).tolist(), np.ravel(stderrs).tolist(), strict=True)
    return sorted(pairs, key=lambda pair: -np.nan_to_num(pair[0], nan=np.inf))


def check_scan(study, tally):
    result = jaxcs.scan(**calls.analysis(study, calls.grids(study)))
    for point in study.points:
        at = result.sel(point._asdict()).isel(start=0)
        transverse = largest_first(at.transverse, at.transverse_stderr)
        parallel = largest_first(at.parallel_exponent, at.get("parallel_stderr", 0.0))
        check_exponents(study, point, Answer(at.status, transverse, parallel, int(at.get("steps_used", 0))), tally)


def check_stability(study, tally):
    keywords = calls.analysis(study, {})
    if study.leading > 1 or sum(study.sizes) > 9:  # A whole spectrum costs the cube of the size.
        keywords["leading"] = study.leading
    for point in study.points:
        report = jaxcs.stability(**keywords | {"set": keywords["set"] | point._asdict()})
        exponents = [exponent for group in report.groups for exponent in group.exponents[: study.leading]]
        stderrs = [stderr for group in report.groups for stderr in group.stderr[: study.leading]]
        transverse = largest_first(exponents, stderrs)
        parallel = largest_first(report.parallel_exponent, report.get("parallel_stderr", 0.0))
        check_exponents(study, point, Answer(report.status, transverse, parallel), tally)


def check_msf(study, tally):
    for strength in study.strengths:
        result = jaxcs.msf(**calls.msf(study, strength))
        for point in study.points:
            if point.strength == strength:
                at = result.sel(a=point.a, w=point.w).squeeze()
                answer = Answer(
                    at.status, largest_first(at.exponent, at.exponent_stderr), [], int(at.get("steps_used", 0))
                )
                check_exponents(study, point, answer, tally)


def check_pure_functions(study, tally):
    """The parameter a reaches `exponents` only through a formula in the `set` of `reduce`."""
    defaults = {"total": 0.5, "strength": 0.01, "w": (min(study.w_values), max(study.w_values))}
    values = defaults | calls.formulas(study) | {"a": "total-strength"}
    a, strength, w = np.array(study.points, float).T
    with jax.enable_x64(True):
        reduced = jaxcs.reduce(pattern=calls.clusters(study), set=values, **calls.system(study))

        def exponents(reduced, parameters):
            return jaxcs.exponents(reduced, parameters, calls.start(study), **calls.timing(study))

        parameters = {"total": a + strength, "strength": strength, "w": w}
        result = jax.device_get(jax.jit(jax.vmap(exponents, (None, 0)))(reduced, parameters))
    for index, point in enumerate(study.points):
        transverse = largest_first(result.transverse[index], result.transverse_stderr[index])
        parallel = largest_first(result.parallel[index], result.parallel_stderr[index])
        check_exponents(study, point, Answer(result.status[index], transverse, parallel), tally)


def compare_state(study, case, given, run, tally):
    """An error of 1% in the rates moves a state by 1% of its way, and more where errors grow."""
    path = np.concatenate(run.path)
    gaps = np.reshape(given, study.start.shape) / study.units[: study.variables] - run.state[:, : study.variables]
    if study.node in ANGLES:
        gaps = np.angle(np.exp(1j * gaps))
    if study.is_map:
        # A map has no step error, and its guard noise is as small as its rounding.
        error = 1e-4 if study.options.get("precision") == "float32" else 1e-9
    else:
        error = RELATIVE_ERROR * min(abs(np.diff(path, axis=0)).sum(axis=0).max(), 2 * np.pi)
    tally.compare(case, "the state's error", abs(gaps).max(), 0, error * np.exp(run.amplification))


def compare_phases(study, case, at, run, tally):
    times, phases = np.concatenate(run.path_times), np.concatenate(run.path)[..., 0]
    duration = study.steps * study.dt
    moments = np.linspace(times[-1] - duration, times[-1], 20_001)
    phases = np.array([np.interp(moments, times, phase) for phase in phases.T])
    frequencies = (phases[:, -1] - phases[:, 0]) / duration
    for given, right in zip(at.mean_frequency.values / study.rate, frequencies, strict=True):
        tally.compare(case, "a mean frequency", given, right, RELATIVE_ERROR * (abs(right) + 1))
    order = abs(np.exp(1j * phases).mean(axis=0))
    half_a_step = np.ptp(order) / (2 * study.steps * min(study.division, 1))  # The sum has the steps' ends alone.
    tally.compare(case, "the order parameter", float(at.order_parameter), order.mean(), RELATIVE_ERROR + half_a_step)


def check_simulate(study, tally):
    result = jaxcs.simulate(**calls.analysis(study, calls.grids(study)), keep=1, every=1)
    for point in study.points:
        at = result.sel(point._asdict())
        if is_excused(study, at.status, tally):
            continue
        with deciding(tally):
            run = Run(study.network(point), study.start)
            for _ in range(10):  # In parts, so that a passing growth of errors is seen.
                run.advance((study.transient + study.steps) * study.dt / 10)
            if run.amplification > MOST_AMPLIFICATION:
                raise Undecided
            if tally.admits(point, at.status, ()):
                compare_state(study, point, at.state.values, run, tally)
                if study.node == Node.phase:
                    compare_phases(study, point, at, run, tally)


def check_sweep(study, tally):
    (w,) = study.w_values
    result = jaxcs.sweep(**calls.analysis(study, calls.grids(study) | {"w": w}), along="a")
    legs = [("up", a) for a in study.a_values] + [("down", a) for a in reversed(study.a_values)]
    for strength in study.strengths:
        run = Run(study.network(Point(study.a_values[0], strength, w)), study.start)
        with deciding(tally):
            for direction, a in legs:
                point = Point(a, strength, w)
                at = result.sel(direction=direction, a=a, strength=strength)
                if is_excused(study, at.status, tally):
                    break  # The later points start from one that jaxcs does not vouch for.
                run.network = study.network(point)
                run.draw_tangents()
                run.advance(study.transient * study.dt)
                (right,) = run.measure(study.steps * study.dt).exponents
                if run.amplification > MOST_AMPLIFICATION:
                    raise Undecided
                case = f"{point} going {direction}"
                if tally.admits(case, at.status, ()):
                    given = float(at.parallel_exponent) / study.rate
                    stderr = float(at.get("parallel_stderr", 0.0)) / study.rate
                    slack = finite_time_term(study, study.steps)
                    tally.compare_exponent(case, "the largest exponent", given, stderr, right, slack)
                    if right * study.steps * study.dt < -FINITE_TIME:  # Otherwise a phase may drift.
                        compare_state(study, case, at.state.values, run, tally)
