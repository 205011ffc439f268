"""A system reduced to a pattern, as a pytree for users' own JAX programs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxcs.batch.space import Space
from jaxcs.dynamics.delays import Delay
from jaxcs.dynamics.equations import Equations
from jaxcs.dynamics.reduction import Reduction
from jaxcs.dynamics.system import NetworkSystem
from jaxcs.engine.setup import Setup
from jaxcs.errors import InputError
from jaxcs.expressions import free_names
from jaxcs.networks.network import Network
from jaxcs.settings import Numerics
from jaxcs.structure.decomposition import Decomposition, pattern_of
from jaxcs.structure.weights import Weights

_DEFAULT_PAST = 1_000  # Steps, for a delay that is traced and has no range.


@dataclass(frozen=True, eq=False)
class Shape:
    """All of a reduced system but its weights."""

    setup: Setup
    whole: Decomposition
    named: int  # How many of the clusters the pattern named.
    given: Space
    defaults: Mapping[str, float | None]
    assumed: Mapping[str, float]  # Values without which the pattern would not be invariant.

    @staticmethod
    def of(network: Network, system: NetworkSystem, pattern: Any, numerics: Numerics) -> Shape:
        """The pattern is checked for all values of the parameters; failing that, for those that they have now."""
        settings = numerics.set or {}
        needed = system.defaults(settings)[1]
        given = Space(settings, {name: 1.0 if value is None else value for name, value in needed.items()})
        known = {name for name, value in needed.items() if name in settings or value is not None}
        defaults = {name: given.fixed.get(name) if name in known else None for name in needed}
        delayed = free_names(*(one.delay for one in system.couplings if one.delay))  # type: ignore[arg-type]
        generic = {name: [720, 1440] if name in delayed else (0.37, 1.9) for name in needed}

        def checked(values: Mapping[str, Any], assumed: Mapping[str, float]) -> Shape:
            setup = Setup.of(network, system, replace(numerics, set=values))
            clusters, named = pattern_of(setup.network, pattern)
            return Shape(setup, setup.decomposition(clusters), named, given, defaults, assumed)

        try:
            return checked(generic, {})
        except InputError:
            layers = Equations.of(system, [None] * len(system.couplings)).layers
            read = [one.used for layer in layers if layer.kind == "difference" for one in layer.outputs]
            matter = set().union(*read, *(one.names for one in system.node_set.values())) - delayed
            assumed = {name: value for name, value in defaults.items() if name in matter and value is not None}
            return checked(generic | assumed, assumed)

    @cached_property
    def edges(self) -> Weights:
        return Weights.of_edges(self.setup.network)

    @cached_property
    def plain(self) -> Reduction:
        return self.setup.reduce(self.whole)

    @cached_property
    def weighted(self) -> Reduction:
        return self.setup.reduce(self.whole, terms=self.edges.terms())

    def equations(self, known: Mapping[str, Any]) -> Equations:
        """With room for the past: at the `known` parameters, or else over their ranges."""
        setup, layers = self.setup, []
        for layer in setup.equations.layers:
            if layer.delay:
                formula, names = layer.delay.formula, free_names(layer.delay.formula)
                if names <= known.keys():
                    values = formula(known)
                elif all(self.given.dims_of(name) for name in names - known.keys()):
                    values = formula(self.given.extremes(4096, names) | dict(known))
                else:
                    values = np.array([0, _DEFAULT_PAST * setup.dt])
                layer = layer._replace(delay=Delay.of(formula, values, setup.dt if setup.is_flow else None))
            layers.append(layer)
        return replace(setup.equations, layers=tuple(layers))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Reduced:
    """What `reduce` makes and `exponents` takes: a pytree whose one leaf is `weights`.

    >>> reduced = jaxcs.reduce("ring:6,2", "1 4|2 3 5 6")
    >>> reduced.groups, reduced.weights.shape, reduced.edges[0]
    ([[[1, 4]], [[2, 3, 5, 6]]], (12,), (1, 2))
    """

    weights: Float[ArrayLike, " edge"]
    """Of the first layer's `edges`."""
    _shape: Shape = field(metadata={"static": True})

    @property
    def edges(self) -> list[tuple[Hashable, ...]]:
        """The source and the target of each weight. In a symmetric network both directions share one."""
        return [tuple(ends) for (ends,) in self._shape.edges.edges()]

    @property
    def clusters(self) -> list[list[Hashable]]:
        """In the order of a start's states."""
        return self._shape.whole.labelled()

    @property
    def groups(self) -> list[list[list[Hashable]]]:
        """The clusters of each ISC and ISC set, in the order of the transverse exponents."""
        return [self._shape.whole.labelled(one.clusters) for one in self._shape.whole.groups]

    @property
    def system(self) -> NetworkSystem:
        """The quotient, at the weights that the network came with."""
        return self._shape.plain.system

    def __repr__(self) -> str:
        return f"Reduced({self._shape.setup.network.name}, clusters={len(self.clusters)}, groups={len(self.groups)})"
