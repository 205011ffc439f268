"""The paper's condition (ii): in every pattern that holds the coherent clusters, they alone are stable."""

import contextlib

import numpy as np

from jaxcs.codes import Status
from jaxcs.engine.exponents import Case, Evaluator, Exponents
from jaxcs.engine.setup import Setup, Timing
from jaxcs.engine.starts import Starts
from jaxcs.errors import InputError
from jaxcs.networks.naming import Clusters
from jaxcs.report import Record
from jaxcs.structure.decomposition import Decomposition
from jaxcs.structure.enumeration import Enumeration

_HELD_LINKS = 3_000_000
_STARTS = 8
_MAX_STEPS = 10_000


class SecondCondition:
    """A pattern meets it if one of its states does. With all other nodes free there is nothing to check."""

    def __init__(self, setup: Setup, free: Decomposition, coherent: Clusters, timing: Timing, limit: int) -> None:
        enumeration = Enumeration(free.network, free.kind, coherent)
        found = [one.clusters for one in enumeration.patterns(limit + 1) if len(one.clusters) < len(free.clusters)][
            :limit
        ]
        self.stopped = enumeration.stopped and enumeration.stopped.replace(f"{limit + 1:,}", f"{limit:,}")
        # Each decomposition holds copies of the links, so only a few of a large network's exist at a time.
        size = int(np.clip(_HELD_LINKS // max(1, free.network.combined.nnz), 1, 25))
        steps = min(timing.steps, setup.length(_MAX_STEPS))
        self.batches = [found[at : at + size] for at in range(0, len(found), size)]
        self._setup = setup
        self._coherent = set(coherent)
        self._timing = Timing(steps, min(timing.transient, steps))

    def __call__(self, batch: list[Clusters]) -> list[Record]:
        setup, wholes = self._setup, []
        for clusters in batch:
            with contextlib.suppress(InputError):  # A Laplacian pattern that another layer's coupling does not admit.
                wholes.append(setup.decomposition(clusters))
        tangents_along = 1 if setup.is_flow else 0  # The checks of a flow's step read one.
        cases = [Case(setup.reduce(whole, parallel=tangents_along)) for whole in wholes]
        starts = Starts(setup, _STARTS)
        evaluator = Evaluator(setup, cases, self._timing, _STARTS)
        runs = (starts.at(np.arange(_STARTS), case.pattern.system) for case in cases)
        return [self._record(wholes[at], evaluator(at, points)) for at, points in enumerate(runs)]

    def _record(self, whole: Decomposition, found: Exponents) -> Record:
        held = np.array([whole.clusters[group.clusters[0]] in self._coherent for group in whole.groups])
        coherent = found.transverse[:, held, 0].max(axis=1)
        others = found.transverse[:, ~held, 0].min(axis=1, initial=np.inf)
        valid = found.status < Status.merged
        meets = valid & (coherent < 0) & (others > 0)
        shown = int(np.argmax(2 * meets + valid))
        return Record(
            clusters=whole.labelled(),
            met=bool(meets.any()),
            status=Status(found.status[shown]).name,
            coherent_exponent=coherent[shown],
            others_exponent=others[shown],
        )
