"""The full network, which is the quotient whose clusters are single nodes."""

from collections.abc import Sequence

import numpy as np

from jaxcs.analyses.engine.layout import layout_of, pack
from jaxcs.analyses.engine.plan import Plan
from jaxcs.analyses.engine.setup import Setup
from jaxcs.analyses.engine.stepper import Batch, Observer, Stepper, Trace
from jaxcs.networks.network import Network
from jaxcs.symmetry.partitions import without_degrees


class FullNetwork:
    """Sized for `lanes` runs of `steps` steps with `marks` snapshots. `terms` are weighted edge orbits."""

    def __init__(
        self,
        setup: Setup,
        network: Network,
        lanes: int,
        steps: int,
        marks: int,
        snug: bool = False,
        terms: Sequence[Network] = (),
    ) -> None:
        self.setup, self.size = setup, network.size
        plan = Plan(
            [without_degrees(one.matrix) if setup.coupling == "laplacian" else one.matrix for one in terms or [network]]
        )
        layout = layout_of([plan], setup.equations)
        self.system = pack(plan, layout).system
        self.stepper = Stepper(setup, layout, lanes, steps, slots=1024 if marks > 16 else 0, snug=snug)

    def run(
        self,
        params: dict[str, np.ndarray],
        ids: np.ndarray,
        x: np.ndarray,
        marks: np.ndarray,
        noise: float,
        keep: int,
        begin: int = 0,
        weights: np.ndarray | None = None,
        observe: Observer | None = None,
    ) -> Trace:
        return self.stepper.run([Batch(self.system, params, x, ids, weights, observe)], marks, noise, keep, begin)[0]
