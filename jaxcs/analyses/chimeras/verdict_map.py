"""The task that adds `certify`'s verdict to every point of a scan."""

import math
from typing import Any

import numpy as np

from jaxcs.analyses.chimeras.certifier import Certifier, Sites, Trial
from jaxcs.batch.space import Space
from jaxcs.batch.tables import Column, Rows, Spans
from jaxcs.codes import Verdict


class VerdictMap:
    STARTS = 8

    def __init__(self, certifier: Certifier, space: Space, starts: int, noisy_steps: int) -> None:
        self.certifier, self.space, self.starts, self.trial = certifier, space, starts, Trial(noisy_steps)
        stepper = certifier.evaluator.steppers[certifier.evaluator.cases[0].plan]
        # Few points need the noisy run, so chunks are long enough to fill its tiles with them.
        self.points = max(1, stepper.width * max(stepper.tiles, 4 * stepper.jobs) // starts)
        self.rows, self.chunks = space.size, math.ceil(space.size / self.points)
        floats = ("chimera_share", "coherent_exponent", "chaos_exponent", "coherent_share", "margin")
        self.columns = {"verdict": Column("int8")} | dict.fromkeys(floats, Column("float64"))

    def spans(self, chunk: int) -> Spans:
        return [(chunk * self.points, min(self.rows, (chunk + 1) * self.points))]

    def __call__(self, argument: tuple[int, Any]) -> Rows:
        points = np.arange(*self.spans(argument[0])[0])
        sites = [Sites(0, self.space.at(points), points)]
        found = self.certifier.measure(sites, self.starts)
        self.certifier.confirm(sites, found, self.trial)
        best = found.best()
        return {
            "verdict": best.verdict,
            "chimera_share": (found.verdict == Verdict.chimera).mean(axis=1),
            "coherent_exponent": best.coherent[0],
            "chaos_exponent": best.chaos[0],
            "coherent_share": best.share,
            "margin": best.margin,
        }
