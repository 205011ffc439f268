"""The paper's condition (ii): in every pattern that holds the coherent clusters, they alone are stable."""

from typing import Any

import numpy as np

from jaxcs.analyses.engine.cases import Cases
from jaxcs.analyses.engine.exponents import Evaluator, Exponents, Points
from jaxcs.analyses.engine.setup import Setup, Timing
from jaxcs.analyses.engine.states import Starts
from jaxcs.analyses.report import Record
from jaxcs.batch.space import Space
from jaxcs.codes import Status
from jaxcs.networks.naming import Clusters
from jaxcs.symmetry.decomposition import Decomposition
from jaxcs.symmetry.enumeration import Enumeration

_STARTS = 8
_MAX_STEPS = 10_000


class SecondCondition:
    """A pattern meets it if one of its states does. With all other nodes free there is nothing to check."""

    def __init__(
        self, setup: Setup, free: Decomposition, coherent: Clusters, space: Space, timing: Timing, limit: int
    ) -> None:
        enumeration = Enumeration(free.network, free.kind, coherent)
        found = [one for one in enumeration.patterns(limit + 1) if len(one.clusters) < len(free.clusters)]
        self.stopped = enumeration.stopped and enumeration.stopped.replace(f"{limit + 1:,}", f"{limit:,}")
        self.wholes = [setup.decomposition(free.network, one.clusters) for one in found[:limit]]
        self.coherent, cases, steps = (
            set(coherent),
            Cases(setup, free.network),
            min(timing.steps, setup.length(_MAX_STEPS)),
        )
        made = [cases.of(whole, sync=False) for whole in self.wholes]
        self._evaluator = Evaluator(
            setup, made, Timing(steps, min(timing.transient, steps)), _STARTS, snug=True, kernels=2
        )
        self._starts, self._params = (Starts(setup.model, setup.seed, _STARTS), space.at(np.zeros(_STARTS, np.int64)))

    def __call__(self, numbers: Any) -> list[Record]:
        lanes = np.arange(_STARTS)
        requests = [Points(at, self._params, *self._starts.at(lanes, len(self.wholes[at].clusters))) for at in numbers]
        return [
            self._record(self.wholes[at], found) for at, found in zip(numbers, self._evaluator(requests), strict=True)
        ]

    def _record(self, whole: Decomposition, found: Exponents) -> Record:
        held = np.array([whole.clusters[group.clusters[0]] in self.coherent for group in whole.groups])
        coherent, others = (
            found.transverse[0, held].max(axis=0),
            found.transverse[0, ~held].min(axis=0, initial=np.inf),
        )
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
