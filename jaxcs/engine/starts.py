"""Where runs begin: at random, or at the user's numbers or formulas."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcs.dynamics.model import Model
from jaxcs.dynamics.system import NetworkSystem, model_numbers
from jaxcs.engine.runner import Points
from jaxcs.engine.setup import Setup
from jaxcs.errors import InputError
from jaxcs.expressions import Expression, formula, free_names, split_values
from jaxcs.hashing import mix, uniform

CHIMERA = "chimera"
_OWN_NAMES = {"i", "rand"}  # The cluster's number from 1, and a number from 0 to 1 that is drawn for each entry.


def parse_start(start: Any, model: Model) -> np.ndarray | None:
    """The given states as (variable, cluster): numbers, or expressions if any of them uses a name."""
    if start is None:
        return None
    if isinstance(start, str) and start.strip() == CHIMERA:
        raise InputError("Only `simulate` and `sweep` take --start chimera. Give a state for each cluster.")
    form = "|".join([",".join(model.names)] * 2)
    if isinstance(start, str):
        parts = [part.strip().strip("[]{}") for part in re.split(r"[|;]", start) if part.strip()]
        start = [_words(part, model.dimension) for part in parts]
    try:
        values = np.atleast_1d(np.array(start, object) if _has_text(start) else _real_numbers(start))
    except (TypeError, ValueError):
        values = np.zeros((0, 0))
    values = values.reshape(-1, 1) if model.dimension == 1 and values.size == len(values) else np.atleast_2d(values)
    if (
        values.shape[1:] != (model.dimension,)
        or any(np.ndim(one) for one in values.flat)
        or (values.dtype == float and not np.isfinite(values).all())
    ):
        raise InputError(
            f'--start needs {model.dimension} finite number(s) for each cluster, between bars, as in "{form}".'
        )
    if values.dtype == float:
        return values.T
    formulas = np.array([[formula(one, "--start") for one in row] for row in values.T], object)
    has_names = any(one.names for one in formulas.flat)
    return formulas if has_names else np.array([[one.number() for one in row] for row in formulas])


def _real_numbers(start: Any) -> np.ndarray:
    if np.iscomplexobj(start):
        raise TypeError("NumPy would drop the imaginary part.")
    return np.array(start, float)


def _has_text(start: Any) -> bool:
    return isinstance(start, str) or (isinstance(start, list | tuple) and any(map(_has_text, start)))


def _words(text: str, count: int) -> list[str]:
    if count > 1 and text[0] + text[-1] == "()" and len(split_values(text)) == 1:
        text = text[1:-1]
    return split_values(text) if "," in text or count == 1 else text.split()


def names_in(start: Any, model: Model) -> set[str]:
    """The parameters that a start's formulas need."""
    given = None if isinstance(start, str) and start.strip() == CHIMERA else parse_start(start, model)
    return set() if given is None or given.dtype == float else free_names(*given.flat) - _OWN_NAMES


def check_count(given: np.ndarray | None, counts: Sequence[int]) -> None:
    if given is not None and given.shape[1] not in counts:
        wanted = " or ".join(map(str, sorted(set(counts))))
        raise InputError(
            f"--start has {given.shape[1]} state(s), but it needs {wanted}: one for each cluster, "
            "in the pattern's order, or for each node."
        )


def evaluated(
    given: np.ndarray, params: Mapping[str, np.ndarray], seed: int, ids: np.ndarray, places: np.ndarray | None = None
) -> Float[np.ndarray, "run variable cluster"]:
    """`places` has the node that each state is of, if they are not numbered from the first."""
    if given.dtype == float:
        return np.broadcast_to(given, (len(ids), *given.shape))
    found = np.empty((len(ids), *given.shape))
    entries: dict[Expression, list[tuple[int, ...]]] = {}
    for entry, one in np.ndenumerate(given):
        entries.setdefault(one, []).append(entry)
    for one, listed in entries.items():
        variable, cluster = np.array(listed).T
        place = cluster if places is None else places[cluster]
        own = {"i": place + 1.0, "rand": uniform(ids[:, None], seed, place, variable, 2)}
        found[:, variable, cluster] = one(own | {name: values[:, None] for name, values in params.items()})
    if not np.isfinite(found).all():
        raise InputError("--start is not finite at some point.")
    return found


def run_ids(points: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """What seeds a run: it depends on neither the batch, nor the network, nor the number of starts."""
    return mix(points, starts)


def random_states(system: NetworkSystem, seed: int, ids: np.ndarray) -> Float[np.ndarray, "run variable cluster"]:
    """Uniform in the range of starts of each node's model."""
    low, high = np.array([one.box for one in system.models])[model_numbers(system)].T
    return low + (high - low) * uniform(ids[:, None, None], seed, np.arange(system.size), np.arange(len(low))[:, None])


@dataclass(frozen=True, eq=False)
class Starts:
    """`count` runs at each point, numbered point * count + start. The first may be the user's."""

    setup: Setup
    count: int
    given: np.ndarray | None = None  # For the first clusters.
    places: np.ndarray | None = None  # The node of each given state, if the user gave one for every node.

    @staticmethod
    def of(setup: Setup, start: Any, count: int, clusters: Sequence[int]) -> Starts:
        """`clusters` has the numbers of states that may be given."""
        check_count(given := parse_start(start, setup.model), clusters)
        return Starts(setup, count, given)

    @property
    def is_drawn(self) -> bool:
        """Whether the given formulas are random, and so serve every start."""
        return self.given is not None and self.given.dtype != float and "rand" in free_names(*self.given.flat)

    def at(self, runs: np.ndarray, system: NetworkSystem, shared: bool = False) -> Points:
        """With `shared`, all points have the same starts."""
        points, starts = np.divmod(runs, self.count)
        seed = self.setup.numerics.seed
        params = self.setup.space.at(points)
        ids = run_ids(points * (not shared), starts)
        found = Points(params, ids, random_states(system, seed, ids))
        if self.given is not None:
            own = found.only(first := (starts == 0) | self.is_drawn)
            found.x[first, :, : self.given.shape[1]] = evaluated(self.given, own.params, seed, own.ids, self.places)
        return found
