"""Starting states, and which nodes of a state are equal."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcs.analyses.engine.setup import Setup
from jaxcs.batch.expressions import Expression
from jaxcs.dynamics.model import Model
from jaxcs.errors import InputError
from jaxcs.hashing import mix, uniform

DIVERGED_ABOVE = 1e10
_PAIRWISE = 8  # Up to this many nodes, comparing all pairs is quicker than sorting.


def parse_start(start: Any, model: Model, counts: Sequence[int] = ()) -> np.ndarray | None:
    """The given states as (variable, cluster), for one of these numbers of clusters."""
    if start is None:
        return None
    form = "|".join([",".join(model.names)] * 2)
    if isinstance(start, str):
        parts = [part.strip().strip("[]{}") for part in re.split(r"[|;]", start) if part.strip()]
        start = [[Expression(word).number() for word in _words(part, model.dimension)] for part in parts]
    try:
        values = np.atleast_1d(np.array(start, float))
    except (TypeError, ValueError):
        raise InputError(f'--start needs {model.dimension} number(s) for each cluster, as in "{form}".') from None
    values = values.reshape(-1, 1) if model.dimension == 1 and values.size == len(values) else np.atleast_2d(values)
    if values.shape[1:] != (model.dimension,) or not np.isfinite(values).all():
        raise InputError(
            f'--start needs {model.dimension} finite number(s) for each cluster, between bars, as in "{form}".'
        )
    if counts and len(values) not in counts:
        wanted = " or ".join(map(str, sorted(set(counts))))
        raise InputError(
            f"--start has {len(values)} state(s), but it needs {wanted}: one for each cluster, in the pattern's order."
        )
    return values.T


def _words(text: str, count: int) -> list[str]:
    if "," in text:
        return re.split(r",(?![^(]*\))", text.strip("()") if count > 1 and text[0] + text[-1] == "()" else text)
    return text.split() if count > 1 else [text]


def lane_ids(points: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """What seeds a run: it depends on neither the batch, nor the network, nor the number of starts."""
    return mix(points, starts)


def random_states(model: Model, seed: int, ids: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """(variable, cluster, batch), uniform in the model's box. Equal `clusters` get equal states."""
    low, high = model.box.T[..., None, None]
    return low + (high - low) * uniform(ids, seed, clusters[:, None], np.arange(model.dimension)[:, None, None])


@dataclass(frozen=True)
class Starts:
    """`count` runs at each point, numbered point * count + start. The first may be the user's."""

    model: Model
    seed: int
    count: int
    given: np.ndarray | None = None  # (variable, cluster), for the first clusters.

    @staticmethod
    def of(setup: Setup, options: Mapping[str, Any], counts: Sequence[int], default: int) -> Starts:
        return Starts(
            setup.model,
            setup.seed,
            options.get("starts") or default,
            parse_start(options["start"], setup.model, counts),
        )

    def at(self, lanes: np.ndarray, clusters: int) -> tuple[np.ndarray, np.ndarray]:
        """The ids of these runs, and their states as (variable, cluster, batch)."""
        points, starts = np.divmod(lanes, self.count)
        ids = lane_ids(points, starts)
        x = random_states(self.model, self.seed, ids, np.arange(clusters))
        if self.given is not None:
            x[:, : self.given.shape[1], starts == 0] = self.given[..., None]
        return ids, x


def node_values(state: np.ndarray) -> list[Any]:
    """(variable, node) as a number for each node, or a list if there are several variables."""
    return list((state[0] if len(state) == 1 else state.T).tolist())


def wrapped(model: Model, states: np.ndarray) -> np.ndarray:
    """States (..., variable, node, batch) with angles in [0, 2 pi)."""
    if not model.is_angle.any():
        return states
    with np.errstate(invalid="ignore"):
        turned = states % (2 * math.pi)
    return np.where(model.is_angle[:, None, None], np.where(turned >= 2 * math.pi, 0, turned), states)


def has_diverged(states: np.ndarray) -> np.ndarray:
    """For each batch element of (..., batch)."""
    return ~np.all(abs(states) < DIVERGED_ABOVE, axis=tuple(range(states.ndim - 1)))


def distance(model: Model, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """|one - other| for (..., variable, node, batch), on the circle for angles."""
    with np.errstate(invalid="ignore"):
        gap = one - other
        if model.is_angle.any():
            gap -= model.is_angle[:, None, None] * (2 * math.pi) * np.rint(gap * (0.5 / math.pi))
    return abs(gap)


def equal_nodes(model: Model, states: np.ndarray, tolerance: float) -> np.ndarray:
    """From (mark, variable, node, batch) to (batch, node): one number for nodes that stay within the tolerance."""
    size, lanes = states.shape[2:]
    label, open_ = np.zeros((lanes, size), np.int64), np.arange(lanes)
    for snapshot in states:
        for values, angle in zip(snapshot, model.is_angle, strict=True):
            for feature in (np.cos, np.sin) if angle else (np.positive,):
                if not len(open_):
                    return label
                rows = feature(np.nan_to_num(values.T[open_].astype(float), posinf=0, neginf=0))
                order = np.lexsort((rows, label[open_]))
                rows, before = (np.take_along_axis(one, order, axis=1) for one in (rows, label[open_]))
                with np.errstate(over="ignore"):
                    apart = (np.diff(rows) > tolerance * np.maximum(1, abs(rows[:, 1:]))) | (np.diff(before) > 0)
                label[open_[:, None], order] = np.pad(np.cumsum(apart, axis=1), ((0, 0), (1, 0)))
                open_ = open_[~apart.all(axis=1)]
    return label


def any_equal(model: Model, states: np.ndarray, tolerance: float) -> np.ndarray:
    if states.shape[2] <= _PAIRWISE:
        one, other = (states[:, :, nodes] for nodes in np.triu_indices(states.shape[2], 1))
        scale = np.where(model.is_angle[:, None, None], 1, np.maximum(1, abs(one)))
        return np.any(np.all(distance(model, one, other) <= tolerance * scale, axis=(0, 1)), axis=0)
    return equal_nodes(model, states, tolerance).max(axis=1) < states.shape[2] - 1
