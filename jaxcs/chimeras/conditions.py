"""The paper's condition (ii): in every pattern that holds the coherent clusters, they alone are stable."""

import numpy as np

from jaxcs.codes import Status
from jaxcs.engine.exponents import Case, Evaluator
from jaxcs.engine.setup import Setup, Timing
from jaxcs.engine.starts import Starts
from jaxcs.errors import InputError
from jaxcs.networks.naming import Clusters
from jaxcs.report import Record
from jaxcs.structure.decomposition import Decomposition
from jaxcs.structure.enumeration import Enumeration

_STARTS = 8
_MAX_STEPS = 10_000


class SecondCondition:
    """A pattern meets it if one of its states does. With all other nodes free there is nothing to check."""

    def __init__(self, setup: Setup, free: Decomposition, coherent: Clusters, timing: Timing, limit: int) -> None:
        enumeration, self.wholes = Enumeration(free.network, free.kind, coherent), list[Decomposition]()
        for one in [one for one in enumeration.patterns(limit + 1) if len(one.clusters) < len(free.clusters)][:limit]:
            try:
                self.wholes.append(setup.decomposition(one.clusters))
            except InputError:  # A Laplacian pattern that another layer's coupling does not admit.
                continue
        self.stopped = enumeration.stopped and enumeration.stopped.replace(f"{limit + 1:,}", f"{limit:,}")
        self._coherent, self._starts = set(coherent), Starts(setup, _STARTS)
        steps = min(timing.steps, setup.length(_MAX_STEPS))
        cases = [Case(setup.reduce(whole, 0)) for whole in self.wholes]
        self._evaluator = Evaluator(setup, cases, Timing(steps, min(timing.transient, steps)), _STARTS, None)

    def __call__(self, number: int) -> Record:
        whole, system = self.wholes[number], self._evaluator.cases[number].pattern.system
        found = self._evaluator(number, self._starts.at(np.arange(_STARTS), system))
        held = np.array([whole.clusters[group.clusters[0]] in self._coherent for group in whole.groups])
        coherent, others = (
            found.transverse[:, held, 0].max(axis=1),
            found.transverse[:, ~held, 0].min(axis=1, initial=np.inf),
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
