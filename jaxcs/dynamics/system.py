"""A system is data: node models with their parameters, and couplings. Reducing it to a pattern gives another."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxcs.dynamics import mixed_types
from jaxcs.dynamics.builtin import is_built_in
from jaxcs.dynamics.functions import Function
from jaxcs.dynamics.loading import to_function, to_model
from jaxcs.dynamics.model import COUPLINGS, Model
from jaxcs.errors import InputError, counted, unknown
from jaxcs.expressions import Expression, formula, free_names
from jaxcs.networks import labelled
from jaxcs.networks.edges import Reading
from jaxcs.networks.network import Network
from jaxcs.networks.nodes import NodeValues, node_values
from jaxcs.networks.read import source_name, to_network
from jaxcs.settings import take


@dataclass(frozen=True, eq=False)
class Coupling:
    """One layer of links. It adds `strength` times this input to node i, with tau the delay:

    | kind | input |
    |---|---|
    | adjacency | sum_j A_ij H(x_j(t - tau)) |
    | laplacian | sum_j A_ij (H(x_j(t - tau)) - H(x_i(t))) |
    | difference | sum_j A_ij H(x_j(t - tau) - x_i(t)) |

    A step costs one multiply-add for each link, or under `difference` one call of H. What is None comes from the model.

    Args:
        matrix: A, where A[i, j] is the input to node i from node j.
        H: `H(x, p)`.
        kind: one of the three above.
        strength: the parameter's name. The layers' defaults are sigma, sigma2, sigma3 and so on.
        delay: a number, or a formula in the parameters.
        component: the variables that get input, as in "x,y", "all" or "y->x".

    >>> jaxcs.Coupling(np.ones((3, 3)), kind="laplacian", delay="tau").delay
    'tau'
    """

    matrix: Any
    H: Function | str | None = None
    kind: str | None = None
    strength: str | None = None
    delay: float | str | Expression | None = None
    component: str | int | None = None


def _check_names(user: str, names: set[str], by_node: set[str], has_t: bool) -> None:
    """A formula takes one value for each name. A node parameter's default must not stand in for the user's values."""
    for name in sorted(names & by_node):
        raise InputError(
            f"{user} uses {name}, which has a value for each node. Give it a name of its own, as in --set {name}0=1."
        )
    if "t" in names and not has_t:
        raise InputError(f"{user} cannot depend on time. A model reads the time as p.t.")


def _in_order_of_nodes(types: Any, network: Network) -> Int[np.ndarray, " node"]:
    """By their labels, unless they have none or just the default ones of pandas."""
    if (rows := labelled.by_label(types)) is not None:
        has_default_labels = list(rows) == [str(at) for at in range(len(rows))]
        if rows.keys() == set(map(str, network.labels)) or not has_default_labels:
            types = labelled.in_order("types", rows, network.labels)
    if np.shape(types) != (network.size,):
        raise InputError(f"types needs a number from 0 for each of the {network.size} nodes.")
    return np.asarray(types)


@dataclass(frozen=True, eq=False)
class NetworkSystem:
    """Nodes and their couplings: x_i' = F_type(i)(x_i, p_i) + the sum of the couplings' inputs.

    `reduce` and every analysis take one in place of a network. A pattern's quotient (Cho et al. 2017, Eq. 2) is a
    system too, with a node for each cluster. Making one costs nothing; it is checked when it is used.

    Args:
        model: a `Model` or its name, or one for each type.
        couplings: one for each layer.
        types: each node's type, from 0, in their order or by label.
        node_set: parameters that differ between nodes: a value for each, or a formula in the node's number `i`.

    >>> system = jaxcs.NetworkSystem("logistic", [jaxcs.Coupling(np.ones((4, 4)), kind="adjacency")])
    >>> jaxcs.reduce(system, "1 2 3|4").system.couplings[0].matrix.toarray().tolist()
    [[3.0, 1.0], [3.0, 1.0]]
    """

    model: Any
    couplings: Sequence[Coupling]
    types: Int[np.ndarray, " node"] | Sequence[int] | None = None
    node_set: Mapping[str, Any] = field(default_factory=dict)

    @property
    def models(self) -> tuple[Model, ...]:
        return tuple(self.model) if isinstance(self.model, list | tuple) else (self.model,)

    @property
    def size(self) -> int:
        return int(self.couplings[0].matrix.shape[0])

    def as_keywords(self, given: Mapping[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """The first layer's network, read as the `given` keywords say, and the keywords that describe the rest."""
        if not self.couplings or not all(isinstance(one, Coupling) for one in self.couplings):
            raise InputError("A NetworkSystem needs a list of one or more Couplings.")
        first, *further = (
            {
                "network": one.matrix,
                "coupling": one.kind,
                "component": one.component,
                "H": one.H,
                "strength": one.strength,
            }
            | {"delay": str(one.delay) if isinstance(one.delay, Expression) else one.delay}
            for one in self.couplings
        )
        source, types = first.pop("network"), None
        network = to_network(source, take(Reading, {**(given or {}), "name": source_name(source)}))
        if self.types is not None:
            numbers = _in_order_of_nodes(self.types, network)
            types = [network.named(np.flatnonzero(numbers == kind)) for kind in np.unique(numbers)]
        own = {name: value for name in ("H", "strength") if (value := first.pop(name)) is not None}
        if "H" in own:
            further = [{"H": own["H"]} for _ in network.further] + further
        more = {"layers": further, "node_set": dict(self.node_set), "first_layer": own}
        return network, {"model": self.model, "types": types, **first} | {
            name: value or None for name, value in more.items()
        }

    def fingerprint(self) -> dict[str, str]:
        """Of the user's own functions, for a checkpoint to notice that they were edited."""
        digests = [one.fingerprint() for one in self.models if not is_built_in(one)]
        digests += [
            replace(self.models[0], H=one.H, gain=None).fingerprint() for one in self.couplings if callable(one.H)
        ]
        return (
            {"equations": hashlib.sha256("".join(digests).encode()).hexdigest() if digests[1:] else digests[0]}
            if digests
            else {}
        )

    def completed(self, modulus: float | None = None) -> NetworkSystem:
        """Checked, with every name looked up and every default filled in."""
        models = [to_model(one) for one in self.models]
        if modulus:
            models = [replace(one, angles=dict.fromkeys(one.angles or one.names, modulus)) for one in models]
        mixed_types.check_alike(models)
        types = None if self.types is None else np.asarray(self.types, np.int32)
        if len(models) > 1 and (count := 1 if types is None else int(types.max()) + 1) != len(models):
            raise InputError(
                f"There are {len(models)} models for {counted(count, 'type')}. Give one for each, as in --types "
                f'"1 2|3 4".'
            )
        if types is not None and (types.shape != (self.size,) or types.min() < 0):
            raise InputError(f"types needs a number from 0 for each of the {self.size} nodes.")
        mixed_types.warn_of_unused_defaults(
            models,
            needs_coupling=any(layer.kind is None for layer in self.couplings),
            needs_component=any(layer.component is None and layer.H is None for layer in self.couplings),
        )
        couplings = []
        for at, one in enumerate(self.couplings):
            if (kind := one.kind or models[0].coupling) not in COUPLINGS:
                raise unknown("coupling", kind, COUPLINGS)
            delay = None if one.delay is None else formula(one.delay, "--delay")
            delay = None if delay is not None and not delay.names and delay.number() == 0 else delay
            H = None if one.H is None else to_function(one.H)
            strength = one.strength or f"sigma{at + 1 if at else ''}"
            couplings.append(replace(one, H=H, kind=kind, strength=strength, delay=delay))
        known = {name for one in models for name in one.parameters}
        for name in self.node_set.keys() & {one.strength for one in couplings}:
            raise InputError(f"The strength {name} cannot differ between nodes. Scale the rows of the matrix instead.")
        for name in self.node_set.keys() - known:
            raise unknown("node parameter", name, sorted(known))
        values = {name: node_values(name, given, self.size) for name, given in self.node_set.items()}
        return NetworkSystem(tuple(models), tuple(couplings), types, values)

    def defaults(
        self, given: Set[str], other_uses: Mapping[str, set[str]] = {}
    ) -> tuple[NetworkSystem, dict[str, float | None]]:
        """The parameters that a point needs, with None for those that must be set.

        One whose default differs between the types becomes a node parameter, unless it is `given` or a strength.
        `other_uses` has the names in the formulas of other settings.
        """
        strengths = [str(one.strength) for one in self.couplings]
        found: dict[str, float | None] = dict.fromkeys(strengths)
        node_set = dict(self.node_set)
        for name in dict.fromkeys(name for one in self.models for name in one.defaults):
            values = [one.defaults[name] for one in self.models if name in one.defaults]
            if len(set(values)) > 1 and None not in values and name not in {*given, *node_set, *strengths}:
                by_type = np.array([one.defaults.get(name, 0) for one in self.models])
                node_set[name] = node_values(name, by_type[self.types], self.size)
            elif name != "sigma" or name in found or values[0] is not None:
                found[name] = values[0] if len(set(values)) == 1 else None
        uses = {"--delay": free_names(*(one.delay for one in self.couplings if isinstance(one.delay, Expression)))}
        if "t" in uses["--delay"] - found.keys() - given:
            raise InputError("A delay cannot depend on time, but --delay uses t.")
        uses |= {f"The formula of {name}": values.names - {name} for name, values in node_set.items()}
        for user, names in (uses | dict(other_uses)).items():
            _check_names(user, names, node_set.keys() - given, "t" in found or "t" in given)
        used = uses["--delay"].union(*(values.names for values in node_set.values()))
        for name in node_set.keys() - used:
            if name in given:
                raise InputError(
                    f"{name} is in both --set and --node-set. Leave one out, or use {name} in its formula."
                )
            found.pop(name, None)
        needed = used.union(*other_uses.values()) - found.keys()
        return replace(self, node_set=node_set), found | dict.fromkeys(sorted(needed))

    def on(self, nodes: Int[np.ndarray, " row"], matrices: Sequence[Any]) -> NetworkSystem:
        """These nodes alone, with other matrices: the first nodes of a pattern's clusters give its quotient."""
        values: Mapping[str, NodeValues] = self.node_set
        return NetworkSystem(
            self.model,
            tuple(replace(one, matrix=matrix) for one, matrix in zip(self.couplings, matrices, strict=True)),
            None if self.types is None else np.asarray(self.types)[nodes],
            {name: one.of(nodes) for name, one in values.items()},
        )


def model_numbers(system: NetworkSystem) -> Int[np.ndarray, " node"]:
    """Which of the models each node has. One model may serve several types."""
    if system.types is None or len(system.models) == 1:
        return np.zeros(system.size, int)
    return np.asarray(system.types)
