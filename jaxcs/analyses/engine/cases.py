"""A case is one pattern of one network, ready to run together with complete synchronization."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jaxcs.analyses.engine.plan import Plan, plan_of
from jaxcs.analyses.engine.setup import Setup
from jaxcs.networks.network import Network
from jaxcs.symmetry.decomposition import Decomposition
from jaxcs.symmetry.partitions import is_equitable


@dataclass(eq=False)
class Case:
    plan: Plan  # Its columns are the groups, then the parallel exponent if asked for, then a joined sync.
    clusters: int
    groups: int
    parallel: bool = False
    joined: bool = False  # Whether complete synchronization is the plan's last cluster and column,
    sync: Plan | None = None  # or runs by itself. With neither, the network has no such state.
    drivers: list[tuple[int, tuple[int, ...]]] = field(default_factory=list)  # Drivers come first.

    def holding(self, transverse: np.ndarray) -> np.ndarray:
        """Which of (group, batch) are stable and driven by stable groups only."""
        holds = transverse < 0
        for group, drivers in self.drivers:
            holds[group] &= holds[list(drivers)].all(axis=0)
        return holds


@dataclass(eq=False)
class Cases:
    """Makes a network's cases. `terms` are its edge orbits, if their weights vary over the batch."""

    setup: Setup
    network: Network
    terms: Sequence[Network] = ()
    gain: bool = True  # Whether to use a model's gain.

    def _plan(self, whole: Decomposition, full: bool) -> Plan:
        terms = [self.setup.decomposition(term, whole.clusters) for term in self.terms]
        return plan_of(whole, self.gain and self.setup.equations.has_gain, self.setup.model.dimension, full, terms)

    @cached_property
    def sync(self) -> Plan | None:
        size = self.network.size
        if size < 2 or not is_equitable(self.network.matrix.tocoo(), np.zeros(size, np.int64), self.setup.diffusive):
            return None
        return self._plan(self.setup.decomposition(self.network, (tuple(range(size)),)), False)

    def of(self, whole: Decomposition, full: bool = False, parallel: int = 0, sync: bool = True) -> Case:
        """With `parallel` vectors along the quotient."""
        plan = self._plan(whole, full)
        if parallel:
            plan.add_parallel(parallel)
        drivers = (
            [(at, whole.groups[at].drivers) for at in whole.drive_order if whole.groups[at].drivers]
            if self.network.directed
            else []
        )
        case = Case(plan, plan.size, len(whole.groups), bool(parallel), drivers=drivers)
        if sync and self.sync is not None:
            # Side by side, a state that overflows would spoil the other through 0 * inf. Angles cannot.
            case.joined = bool(self.setup.model.is_angle.all())
            case.plan, case.sync = (plan.joined(self.sync), None) if case.joined else (plan, self.sync)
        return case
