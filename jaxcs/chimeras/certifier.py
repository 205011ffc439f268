"""Verdicts on coherent clusters while all other nodes are free, batched over points and starts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxcs.chimeras.findings import MIN_E_FOLDINGS, Attractor, Chosen, Findings, Lasting, agrees, pooled
from jaxcs.chimeras.forcing import is_slower_than
from jaxcs.chimeras.saddles import made_by_noise
from jaxcs.chimeras.transients import without_transients
from jaxcs.chimeras.watch import Settled, Watch, Watched
from jaxcs.codes import Verdict
from jaxcs.dynamics.noise import LOUDEST_GUARD
from jaxcs.engine.exponents import Case, Evaluator
from jaxcs.engine.judging import undecided
from jaxcs.engine.runner import Points, joined, only
from jaxcs.engine.setup import Setup, Timing
from jaxcs.engine.starts import random_states, run_ids
from jaxcs.engine.states import SAME_STATE, equal_nodes, magnified, node_values, size_over_start, wrapped
from jaxcs.errors import InputError, log
from jaxcs.hashing import mix
from jaxcs.networks.naming import Clusters, braces, with_singletons
from jaxcs.report import Record, Report
from jaxcs.structure.coloured import cells_of, leaders_of, ranks
from jaxcs.structure.decomposition import Decomposition
from jaxcs.structure.partitions import coarsest_equitable, membership_of

CONFIRMING_SHARE = 0.99
_BREAKING = 0.008  # The share of the copies that may break. By default that is a lifetime of 12 million steps.
_ENOUGH_BREAKS = 20
MOST_COPIES = 128
_STARTS_IN_SYNCHRONY = 16
_ROUNDING = 1e-16  # The noise that a run has without any.


class Sites(NamedTuple):
    """Parameter points."""

    params: dict[str, Float[np.ndarray, " point"]]
    ids: np.ndarray
    weights: Float[np.ndarray, "point term"] | None = None

    def runs(self, starts: int, system: Any, seed: int) -> Points:
        """So many random starts at each."""
        point, start = np.divmod(np.arange(len(self.ids) * starts), starts)
        (params, ids, weights) = only(self, point)
        return Points(params, ids := run_ids(ids, start), random_states(system, seed, ids), weights)


class Trial(NamedTuple):
    """How the full network confirms an attractor. If `strict`, one copy that breaks or locks is enough to refuse it."""

    steps: int
    copies: int = 1
    strict: bool = False
    further: int = 0  # So many times more copies, if the first come near a break and do not settle how often.


def free_pattern(setup: Setup, coherent: Clusters) -> Decomposition:
    """The coherent clusters, with every other node by itself."""
    network = setup.network
    for cluster in coherent:
        if len(cluster) < 2:
            raise InputError(f"The coherent cluster {braces(network.named(cluster))} has one node. Name two or more.")
    if sum(map(len, coherent)) == network.size:
        raise InputError(
            "--coherent names every node, which leaves none to be incoherent. Name only the coherent ones."
        )
    try:
        return setup.decomposition(with_singletons(coherent, network.size))
    except InputError as error:
        raise InputError(
            f"The coherent nodes cannot synchronize while all others are free: they are not an ISC or ISC set. {error}"
        ) from None


def cases_of(setup: Setup, frees: Sequence[Decomposition], terms: Sequence[Any] = ()) -> list[Case]:
    sync = setup.synchronized(terms=terms)
    return [Case(setup.reduce(free, terms=terms), sync) for free in frees]


def coarsest_of(setup: Setup, free: Decomposition) -> np.ndarray:
    """For each cluster, its own in the coarsest pattern that holds the coherent ones."""
    network = setup.network
    cells = membership_of([one for one in free.clusters if len(one) > 1], network.size)
    cells = cells if network.colours is None else ranks(cells, network.colours)
    return coarsest_equitable(network.combined.tocoo(), cells, all(setup.diffusive))[[one[0] for one in free.clusters]]


class Certifier:
    """Judges any of its templates, which `evaluator` has the cases of."""

    def __init__(
        self,
        evaluator: Evaluator,
        frees: Sequence[Decomposition],
        noise: float | None = None,
        terms: Sequence[Any] = (),
    ) -> None:
        self.evaluator, self.setup = evaluator, evaluator.setup
        self.noise = self.setup.noise if noise is None else noise
        self._joined = [leaders_of(coarsest_of(self.setup, free)) for free in frees]
        self._too_short = set[str]()  # The flags that a notice has named.
        self.watch = Watch(self.setup, [free.membership for free in frees], self.noise, terms)

    def copies(self, steps: int, seconds: float, least: int = 8) -> int:
        """How many noisy runs take about so long."""
        return int(np.clip(seconds / (self.watch.seconds * steps), least, MOST_COPIES)) // least * least

    def _starts(self, template: int, sites: Sites, starts: int, given: np.ndarray | None) -> tuple[Points, Chosen]:
        """And which of them are not random.

        Half of the starts are. The others have the free nodes synchronized as far as they can be,
        as in the paper, and leave it to the noise to break them. `given` replaces the first start.
        """
        points = sites.runs(starts, self.evaluator.cases[template].pattern.system, self.setup.numerics.seed)
        together = ((sites.ids[:, None] % 2).astype(int) + np.arange(starts)).ravel() % 2 == 1
        points.x[together] = points.x[together][..., self._joined[template]]
        is_placed = together.reshape(-1, starts).copy()
        if given is not None:
            points.x[::starts], is_placed[:, 0] = given, True
        return points, is_placed

    def measure(
        self,
        template: int,
        sites: Sites,
        starts: int,
        timing: Timing,
        given: np.ndarray | None = None,
        follows_locks: bool = True,
    ) -> Findings:
        """Verdicts by the exponents alone. Without `follows_locks`, nodes that end equal by chance count as locked."""
        setup = self.setup
        points, is_placed = self._starts(template, sites, starts, given)
        found = self.evaluator(template, points, self.noise, timing)
        worst = found.transverse[np.arange(is_placed.size), np.nan_to_num(found.transverse[..., 0]).argmax(axis=1)]
        ends = Settled.after(points, found, starts)
        faults = found.faults
        unjudged = faults.step_too_long | faults.invalid | faults.discontinuous | faults.no_derivative
        locked = faults.merged.copy()
        if follows_locks and locked.any():
            locked[locked] = self.watch.stay_locked(template, only(ends, locked), timing.total)
        coherent, chaos, sync, diverged, unjudged, locked, ends, status = jax.tree.map(
            lambda values: values.reshape(len(sites.ids), starts, *values.shape[1:]),
            (worst, found.parallel, found.sync, faults.diverged, unjudged, locked, ends, found.status),
        )
        # Complete synchronization counts as stable if any start finds a stable state of it.
        calmest = np.nan_to_num(sync[..., 0], nan=np.inf).argmin(axis=1)
        duration = np.full(status.shape, timing.steps * setup.dt)  # For each, so that all of `Findings` can be indexed.
        sync = np.repeat(pooled(sync, agrees(sync, calmest, duration))[:, None], starts, axis=1)
        e_foldings = chaos[..., 0] * duration
        # A tangent that has hardly grown over the whole run, as along a flow or a quasiperiodic orbit.
        regular = e_foldings < MIN_E_FOLDINGS
        regular &= setup.is_flow | ~undecided(chaos) | (chaos[..., 1] * timing.steps < MIN_E_FOLDINGS)
        # A start that is not random may lie on a saddle. A tangent then grows as much as the noise that leads off it.
        may_be_leaving = is_placed & (e_foldings < MIN_E_FOLDINGS - np.log(max(self.noise, _ROUNDING)))
        # Likewise it grows along with a state that is slowly diverging.
        swelling = np.log(size_over_start(setup.model, points.x, found.state)).reshape(e_foldings.shape)
        may_be_diverging = e_foldings < MIN_E_FOLDINGS + swelling
        may_be_chaotic = ~regular & (undecided(chaos) | undecided(sync) | may_be_leaving | may_be_diverging)
        # Nor does such a start show that its equal nodes attract each other, if a tangent grows.
        may_be_parting = may_be_leaving & (chaos[..., 0] > 0) & ~undecided(chaos)
        rules = [
            (unjudged, Verdict.undecided),
            (diverged, Verdict.diverged),
            ((coherent[..., 0] > 0) & ~undecided(coherent), Verdict.unstable),
            (locked & may_be_parting, Verdict.undecided),
            (locked, Verdict.resynchronized),
            (undecided(coherent) | may_be_chaotic, Verdict.undecided),
            (regular, Verdict.regular_split),
            (sync[..., 0] < 0, Verdict.coexisting),
        ]
        verdict = np.select([where for where, _ in rules], [code for _, code in rules], Verdict.chimera).astype(np.int8)
        coherent, chaos, sync = (np.where(unjudged[..., None], np.nan, one) for one in (coherent, chaos, sync))
        return Findings(verdict, coherent, chaos, sync, locked, ends, Lasting.unknown(verdict.shape), status, duration)

    def measure_lasting(
        self, template: int, sites: Sites, starts: int, timing: Timing, trial: Trial, given: np.ndarray | None = None
    ) -> Findings:
        """As `measure`, but without the chaos that transients or the noise add, and with all of a forcing seen."""

        def measure_at(points: np.ndarray, window: Timing) -> Findings:
            return self.measure(template, only(sites, points), starts, window, given)

        def chaos_under(ends: Points, noise: float) -> np.ndarray:
            window = Timing(max(1, timing.steps // 2), timing.transient)
            return self.evaluator.in_float64(template, ends, noise, window).parallel

        found = without_transients(measure_at, len(sites.ids), timing)
        if self.noise < LOUDEST_GUARD:  # Louder noise is part of the model.
            found.verdict[made_by_noise(found, self.setup.dt, chaos_under)] = Verdict.undecided
        if self.setup.equations.reads_time:
            self._doubt_slow_forcing(template, found, timing, trial)
        return found

    def _doubt_slow_forcing(self, template: int, found: Findings, timing: Timing, trial: Trial) -> None:
        """All starts, and all noisy copies, see the same stretch of a forcing."""
        runner = self.evaluator.in_float64.runners[self.evaluator.cases[template].pattern]
        is_judged = found.verdict != Verdict.diverged
        is_watched = (found.verdict <= Verdict.coexisting) | (found.verdict == Verdict.regular_split)
        runs = (
            ("--steps", timing.transient, timing.steps, is_judged),
            ("--noisy-steps", timing.total, trial.steps, is_watched),
        )
        for flag, begin, steps, starts in runs:
            if not len(sites := np.flatnonzero(starts.any(axis=1))):
                continue
            ends = found.ends.points.only(sites)
            too_slow = sites[is_slower_than(steps, runner, ends, starts[sites], middle=begin + steps // 2)]
            found.verdict[too_slow] = np.where(starts[too_slow], Verdict.undecided, found.verdict[too_slow])
            if len(too_slow) and flag not in self._too_short:
                self._too_short.add(flag)
                log.warning("The forcing is too slow for runs of %d steps, which are undecided. Raise %s.", steps, flag)

    def confirm(self, template: int, found: Findings, timing: Timing, trial: Trial, pending: Chosen) -> None:
        """Watch noisy copies of each attractor that a pending start has reached, and amend `found`."""
        self._look_for_synchrony(template, found, timing, pending)
        pending, attractors = pending.copy(), []
        while pending.any():
            alike = pending & found.alike(pending.argmax(axis=1))
            attractors += [(point, np.flatnonzero(alike[point])) for point in np.flatnonzero(alike.any(axis=1))]
            pending &= ~alike
        if not attractors:
            return

        def watched(chosen: list[Any], copies: int, seed: int) -> list[Watched]:
            point = np.repeat([point for point, _ in chosen], copies)
            start = np.concatenate([np.resize(starts, copies) for _, starts in chosen])
            runs = only(found.ends, (point, start))
            runs = runs._replace(
                points=runs.points._replace(ids=mix(runs.points.ids, np.arange(len(point)) % copies, seed))
            )
            each = self.watch(template, runs, found.chaos[point, start, 0], timing.total, trial.steps)
            return [only(each, slice(low, low + copies)) for low in range(0, len(point), copies)]

        for at, own in zip(attractors, watched(attractors, trial.copies, 0), strict=True):
            if trial.further and self._excess(own) > 1 and own.broke.sum() < min(_ENOUGH_BREAKS, trial.copies // 2):
                own = joined([own, *watched([at], trial.further * trial.copies, 1)])
            for values, value in zip(found.lasting, self._lasting(template, own), strict=True):
                values[at] = value
            if found.verdict[at][0] in (Verdict.chimera, Verdict.coexisting, Verdict.regular_split):
                allowed = 0 if trial.strict else _BREAKING
                if own.locked.mean() > (0 if trial.strict else 0.5):
                    found.verdict[at], found.locked[at] = Verdict.resynchronized, True
                elif own.broke.mean() > allowed or np.median(own.share) < CONFIRMING_SHARE:
                    found.verdict[at] = Verdict.fragile
                elif (own.locked | own.calmed).mean() > allowed:
                    found.verdict[at] = Verdict.undecided

    def _look_for_synchrony(self, template: int, found: Findings, timing: Timing, pending: Chosen) -> None:
        """Amend the chimeras of a network that can synchronize only in some states, if one of those is stable.

        It may be a steady one under a delayed diffusive coupling, or rest on node values that offset the degrees.
        """
        case, is_chimera = self.evaluator.cases[template], found.verdict == Verdict.chimera
        sites = np.flatnonzero((is_chimera & pending).any(axis=1))
        if case.sync is not None or not len(sites):
            return
        first_starts, setup = found.ends.points.only((sites, 0)), self.setup
        chosen = Sites(first_starts.params, first_starts.ids, first_starts.weights)
        points = chosen.runs(_STARTS_IN_SYNCHRONY, case.pattern.system, setup.numerics.seed)
        points.x[:] = points.x[..., :1]
        noise = max(self.noise, setup.noise)
        ends = self.evaluator(template, points, noise, timing)
        states = magnified(setup.model, points.x, ends.state[:, None])
        is_one_cluster = equal_nodes(setup.model, states, SAME_STATE[setup.dtype]).max(axis=1) == 0
        is_stable = is_one_cluster & (ends.transverse[..., 0] < 0).all(axis=1)
        if is_stable.any():
            runs = only(Settled.after(points, ends, _STARTS_IN_SYNCHRONY), is_stable)
            is_stable[is_stable] = self.watch.stay_synchronized(template, runs, timing.total, noise)
        coexists = sites[is_stable.reshape(len(sites), -1).any(axis=1)]
        found.verdict[coexists] = np.where(is_chimera[coexists], Verdict.coexisting, found.verdict[coexists])

    def _lasting(self, template: int, own: Watched) -> tuple[Any, ...]:
        membership = self.watch.memberships[template]
        cells = (cell for after in own.after[own.broke] for cell in cells_of(ranks(after)) if len(cell) > 1)
        successors = Counter(
            tuple(cell.tolist())
            for cell in cells
            if not np.array_equal(cell, np.flatnonzero(membership == membership[cell[0]]))
        )
        return own.share.mean(), self._excess(own), own.observed.sum(), own.broke.sum(), successors

    def _excess(self, own: Watched) -> float:
        """The spread has a power-law tail. If n samples amplify the noise less than n times, its exponent is above 1,
        and it takes over a billion samples to amplify 1e-12 to a break."""
        return float(own.peak.max() / (max(self.noise, _ROUNDING) * max(1e3, own.samples.sum())))

    def record(self, template: int, found: Findings, attractor: Attractor, point: int) -> Record:
        """What `certify` and `search` both say of an attractor."""
        share, _, observed, breaks, successors = (one[point] for one in attractor.lasting)
        record = Record(margin=float(attractor.margin[point]), coherent_share=float(share))
        for name in ("coherent", "chaos", "sync"):
            record[f"{name}_exponent"], record[f"{name}_stderr"] = getattr(attractor, name)[point].tolist()
        state = found.ends.points.x[point, attractor.start[point]][:, self.watch.memberships[template]]
        common = [(cluster, count) for cluster, count in successors.most_common(12) if count >= breaks / 20]
        return Record(
            record,
            share_of_starts=float(attractor.starts[point].mean()),
            lifetime=float(observed / breaks) if breaks > 0 else None,
            observed=float(np.nan_to_num(observed)),
            breaks=int(np.nan_to_num(breaks)),
            switches_to=[self.setup.network.named(cluster) for cluster, _ in common],
            switch_shares=[float(count / breaks) for _, count in common],
            state=node_values(wrapped(self.setup.model, state)),
        )

    def trajectory(self, template: int, found: Findings, timing: Timing, start: int) -> np.ndarray:
        return self.watch.trajectory(template, only(found.ends, (0, [start])), timing.total)

    def attach(self, report: Report, trajectory: np.ndarray) -> None:
        model = self.setup.model
        report.arrays["trajectory"] = (("time", "node", "variable"), trajectory)
        report.attrs |= {
            "angles": " ".join(model.angles),
            "periods": " ".join(map(str, model.periods)),
            "shown_variable": model.names[0],
            "sample_time": self.watch.stride * self.setup.dt,
        }
