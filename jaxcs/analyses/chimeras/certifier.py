"""Verdicts on coherent clusters while all other nodes are free, batched over points and starts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcs.analyses.chimeras.findings import Findings, agrees, pooled
from jaxcs.analyses.engine.cases import Cases
from jaxcs.analyses.engine.exponents import Evaluator, Exponents, Points, undecided
from jaxcs.analyses.engine.full import FullNetwork
from jaxcs.analyses.engine.setup import Setup, Timing
from jaxcs.analyses.engine.states import distance, equal_nodes, lane_ids, random_states, wrapped
from jaxcs.codes import Verdict
from jaxcs.errors import InputError
from jaxcs.hashing import mix
from jaxcs.networks.naming import Clusters, braces, with_singletons
from jaxcs.networks.network import Network
from jaxcs.symmetry.coloured import leaders_of
from jaxcs.symmetry.decomposition import Decomposition
from jaxcs.symmetry.partitions import coarsest_equitable, membership_of

NOISY_STEPS = 100_000
CONFIRMING_SHARE = 0.99
HOLDS_WITHIN = 1e-3
_SNAPSHOTS = 1_000
_LOCKED_WITHIN = 1e-6
_MIN_E_FOLDINGS = 10


class Template(NamedTuple):
    membership: np.ndarray  # Of the nodes, with the coherent clusters first.
    coarsest: np.ndarray  # For each cluster, its own in the coarsest pattern that holds the coherent ones.


class Sites(NamedTuple):
    """Parameter points of one template."""

    template: int
    params: dict[str, np.ndarray]
    ids: np.ndarray
    weights: np.ndarray | None = None


class Trial(NamedTuple):
    """How the full network confirms an attractor: `runs` noisy runs, of which the median or the worst counts."""

    steps: int
    runs: int = 1
    strict: bool = False
    snapshots: int = _SNAPSHOTS


def free_pattern(setup: Setup, network: Network, coherent: Clusters) -> Decomposition:
    """The coherent clusters, with every other node by itself."""
    for cluster in coherent:
        if len(cluster) < 2:
            raise InputError(f"The coherent cluster {braces(network.named(cluster))} has one node. Name two or more.")
    if sum(map(len, coherent)) == network.size:
        raise InputError(
            "--coherent names every node, which leaves none to be incoherent. Name only the coherent ones."
        )
    try:
        return setup.decomposition(network, with_singletons(coherent, network.size))
    except InputError as error:
        raise InputError(
            f"The coherent nodes cannot synchronize while all others are free: they are not an ISC or ISC set. {error}"
        ) from None


class Certifier:
    """Judges any of its templates. It is sized for `lanes` runs of each."""

    def __init__(
        self,
        setup: Setup,
        network: Network,
        coherents: Sequence[Clusters],
        timing: Timing,
        lanes: int,
        snug: bool = False,
        noise: float | None = None,
        terms: Sequence[Network] = (),
    ) -> None:
        setup = setup.in_float64()
        self.setup, self.timing, self.noise = setup, timing, setup.noise if noise is None else noise
        cases, entries, self.templates, made = Cases(setup, network, terms), network.matrix.tocoo(), [], []
        for coherent in coherents:
            whole = free_pattern(setup, network, coherent)
            coarsest = coarsest_equitable(entries, membership_of(coherent, network.size), setup.diffusive)
            self.templates.append(Template(whole.membership, coarsest[[cluster[0] for cluster in whole.clusters]]))
            made.append(cases.of(whole, parallel=1))
        self.evaluator = Evaluator(setup, made, timing, lanes, snug, kernels=3)
        self.full = FullNetwork(
            setup, network, max(8, lanes // (2 if snug else 16)), NOISY_STEPS, _SNAPSHOTS, snug, terms
        )

    def measure(
        self, sites: Sequence[Sites], starts: int, timing: Timing | None = None, given: np.ndarray | None = None
    ) -> Findings:
        """Verdicts by the exponents alone.

        Half of the starts are random. The others have the free nodes synchronized as far as they can be,
        as in the paper, and leave it to the noise to break them. `given` replaces the first start.
        """
        timing, requests = timing or self.timing, []
        for one in sites:
            point, start = np.divmod(np.arange(len(one.ids) * starts), starts)
            ids, coarsest = lane_ids(one.ids[point], start), self.templates[one.template].coarsest
            x = random_states(self.setup.model, self.setup.seed, ids, np.arange(len(coarsest)))
            x = np.where((one.ids[point] % 2 + start) % 2 == 0, x, x[:, leaders_of(coarsest)])
            if given is not None:
                x[..., start == 0] = given[..., None]
            params = {name: values[point] for name, values in one.params.items()}
            requests.append(
                Points(one.template, params, ids, x, None if one.weights is None else one.weights[:, point])
            )
        results = self.evaluator(requests, self.noise, timing)
        parts = [
            self._findings(self.templates[one.template], found, starts, timing)
            for one, found in zip(sites, results, strict=True)
        ]
        return Findings.joined(parts)

    def _findings(self, template: Template, found: Exponents, starts: int, timing: Timing) -> Findings:
        def by_start(values: np.ndarray) -> np.ndarray:
            return values.reshape(*values.shape[:-1], -1, starts)

        worst = np.nan_to_num(found.transverse[0]).argmax(axis=0)
        coherent = by_start(np.take_along_axis(found.transverse, worst[None, None], axis=1)[:, 0])
        chaos, sync, diverged, locked = map(by_start, (found.parallel, found.sync, found.diverged, found.merged))
        # Complete synchronization counts as stable if any start finds a stable state of it.
        calmest = np.nan_to_num(sync[0], nan=np.inf).argmin(axis=1)
        sync = np.broadcast_to(pooled(sync, agrees(sync, calmest))[..., None], sync.shape)
        regular = (chaos[0] < 0) & ~undecided(*chaos)
        if self.setup.is_flow:
            # The zero exponent along the orbit: a tangent that has hardly grown over the whole run.
            regular = chaos[0] * timing.steps * self.setup.dt < _MIN_E_FOLDINGS
        rules = {
            Verdict.unstable: diverged | ((coherent[0] > 0) & ~undecided(*coherent)),
            Verdict.resynchronized: locked,
            Verdict.undecided: undecided(*coherent) | (~regular & (undecided(*chaos) | undecided(*sync))),
            Verdict.regular_split: regular,
            Verdict.coexisting: sync[0] < 0,
        }
        verdict = np.select(list(rules.values()), list(rules), Verdict.chimera).astype(np.int8)
        state = by_start(wrapped(self.setup.model, found.states[-1])[:, template.membership])
        return Findings(verdict, coherent, chaos, sync, state, diverged, locked, *np.full((2, *verdict.shape), np.nan))

    def confirm(self, sites: Sequence[Sites], found: Findings, trial: Trial, pending: np.ndarray | None = None) -> None:
        """Run the full network with noise from each attractor that is a chimera by its exponents, and amend `found`."""
        pending = found.verdict <= Verdict.coexisting if pending is None else pending
        template = np.concatenate([np.full(len(one.ids), one.template) for one in sites])
        params = {name: np.concatenate([one.params[name] for one in sites]) for name in sites[0].params}
        ids = np.concatenate([one.ids for one in sites])
        weights = (
            None if sites[0].weights is None else np.concatenate([np.asarray(one.weights) for one in sites], axis=1)
        )
        while pending.any():
            points = np.flatnonzero(pending.any(axis=1))
            alike = (pending & found.alike(pending.argmax(axis=1)))[points]
            turns = np.arange(trial.runs) % alike.sum(axis=1, keepdims=True)
            starts = np.take_along_axis(np.argsort(~alike, axis=1, kind="stable"), turns, axis=1)
            point, start = np.repeat(points, trial.runs), starts.ravel()
            runs = Points(0, params, ids, ids, weights).only(point)
            runs = runs._replace(
                ids=mix(runs.ids, start, np.arange(len(start)) % trial.runs), x=found.state[..., point, start]
            )
            share, peak, locked = (
                values.reshape(-1, trial.runs) for values in self._hold(runs, template[point], trial)
            )
            share = share.min(axis=1) if trial.strict else np.median(share, axis=1)
            locked = locked.mean(axis=1) > (0 if trial.strict else 0.5)
            row, start = np.nonzero(alike)
            at = (points[row], start)
            found.share[at], found.peak[at], pending[at] = share[row], peak.max(axis=1)[row], False
            amended = np.select([share < CONFIRMING_SHARE, locked], [Verdict.fragile, Verdict.resynchronized], -1)[row]
            found.locked[at] |= amended == Verdict.resynchronized
            found.verdict[at] = np.where(
                (amended >= 0) & (found.verdict[at] <= Verdict.coexisting), amended, found.verdict[at]
            )

    def _hold(self, runs: Points, templates: np.ndarray, trial: Trial) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each run the share in which its clusters hold, their largest spread, and whether other nodes lock."""
        model, noise = self.setup.model, self.noise
        memberships = [one.membership for one in self.templates]
        leaders = np.array([leaders_of(one) for one in memberships])[templates].T
        within = max(HOLDS_WITHIN, 100 * noise)

        def spread(states: np.ndarray, lanes: np.ndarray) -> np.ndarray:
            chosen = leaders[:, lanes]
            led = (
                states[:, :, chosen[:, 0]]
                if (chosen == chosen[:, :1]).all()
                else np.take_along_axis(states, chosen[None, None], axis=2)
            )
            return np.asarray(distance(model, states, led).max(axis=(1, 2)))

        count = min(trial.steps, trial.snapshots)
        trace = self.full.run(
            runs.params,
            runs.ids,
            runs.x,
            np.arange(1, count + 1) * trial.steps // count,
            noise,
            4,
            0,
            runs.weights,
            spread,
        )
        clusters = np.array([one.max() for one in memberships])[templates]
        locked = equal_nodes(model, trace.states, max(_LOCKED_WITHIN, 100 * noise)).max(axis=1) < clusters
        return (trace.observed < within).mean(axis=0), trace.observed.max(axis=0), locked

    @property
    def stride(self) -> int:
        return 4 if self.setup.is_flow else 1

    def trajectory(self, site: Sites, state: np.ndarray) -> np.ndarray:
        """A short run of the full network for a picture, as (time, node, variable)."""
        marks = np.arange(1, max(200, min(4_000, 200_000 // state.size)) + 1) * self.stride
        trace = self.full.run(site.params, site.ids, state[..., None], marks, self.noise, len(marks), 0, site.weights)
        return wrapped(self.setup.model, trace.states)[..., 0].transpose(0, 2, 1)
