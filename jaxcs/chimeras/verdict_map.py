"""The task that adds `certify`'s verdict to every point of a scan."""

import math
from typing import Any

import numpy as np

from jaxcs.batch.run import Run
from jaxcs.batch.tables import Column, Rows, Spans
from jaxcs.chimeras.certifier import Certifier, Sites, Trial, cases_of, free_pattern
from jaxcs.codes import Verdict
from jaxcs.engine.exponents import Evaluator
from jaxcs.engine.setup import Setup, Timing
from jaxcs.engine.table import chunk_runs
from jaxcs.networks.naming import Clusters

_STARTS = 8


class VerdictMap:
    """With one noisy run of each attractor, where `certify` has many."""

    COLUMNS = ("verdict", "chimera_share", "coherent_exponent", "chaos_exponent", "coherent_share", "margin")

    def __init__(
        self, run: Run, setup: Setup, coherent: Clusters, timing: Timing, starts: int, noisy_steps: int
    ) -> None:
        setup = setup.in_float64()
        self.timing = timing
        self.trial = Trial(noisy_steps)
        self.starts = starts if starts > 1 else _STARTS
        self.rows = setup.space.size
        free = free_pattern(setup, coherent)
        (case,) = cases_of(setup, [free])
        evaluator = Evaluator(setup, [case], timing, self.rows * self.starts, keeps_past=True)
        self.certifier = Certifier(evaluator, [free])
        size = evaluator.runners[case.pattern].size
        # Few points need the noisy run, so chunks are long enough to fill its vectors with them.
        seconds = evaluator.seconds(0) * timing.total * self.starts / 4
        values = (24 * size.values + size.past) * self.starts
        self.points = chunk_runs(run, self.rows, seconds, values)
        self.chunks = math.ceil(self.rows / self.points)
        self.columns = {name: Column("int8" if name == "verdict" else "float64") for name in self.COLUMNS}

    def spans(self, chunk: int) -> Spans:
        return [(chunk * self.points, min(self.rows, (chunk + 1) * self.points))]

    def __call__(self, argument: tuple[int, Any]) -> Rows:
        points = np.arange(*self.spans(argument[0])[0])
        found = self.certifier.measure_lasting(
            0, Sites(self.certifier.setup.space.at(points), points), self.starts, self.timing, self.trial
        )
        self.certifier.confirm(0, found, self.timing, self.trial, found.verdict <= Verdict.coexisting)
        best, share = found.best(), (found.verdict == Verdict.chimera).mean(axis=1)
        values = (best.verdict, share, best.coherent[:, 0], best.chaos[:, 0], best.lasting.share, best.margin)
        return dict(zip(self.COLUMNS, values, strict=True))
