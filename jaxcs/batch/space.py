"""Parameter spaces: fixed values, grids, ranges and formulas. Any point follows from its index."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxcs.errors import InputError, LimitError, unknown
from jaxcs.expressions import CONSTANTS, Expression, plain_name, split_values

MAX_AXIS = 100_000_000
MAX_SAMPLES = 2**30
MAX_POINTS = 10**18
DEFAULT_SAMPLES = 1024
_CORNERS = 1024


class _Given(NamedTuple):
    kind: str  # "formula", "range", "grid" or "list".
    parts: list[Expression] | np.ndarray

    @property
    def names(self) -> set[str]:
        return set() if isinstance(self.parts, np.ndarray) else set().union(*(p.names for p in self.parts))


def _parse(name: str, value: Any) -> _Given:
    if isinstance(value, tuple) and len(value) in (2, 3):
        value = ":".join(map(str, value))
    if isinstance(value, str) and value.strip().startswith("[") and value.strip().endswith("]"):
        value = split_values(value.strip()[1:-1])
    if isinstance(value, str):
        parts = value.split(":")
        if len(parts) > 3:
            raise InputError(f"{name}={value} has too many colons. A grid is LOW:HIGH:COUNT.")
        return _Given(("formula", "range", "grid")[len(parts) - 1], [Expression(part) for part in parts])
    try:
        listed = (
            [Expression(one).number() if isinstance(one, str) else one for one in value]
            if isinstance(value, list)
            else value
        )
        numbers = np.asarray(listed)
        if numbers.dtype.kind not in "iuf" or numbers.ndim > 1 or not numbers.size or not np.isfinite(numbers).all():
            raise TypeError
    except (TypeError, OverflowError):
        raise InputError(f"{name} must be finite: a number, an expression, a grid or a list, not {value!r}.") from None
    return _Given("list", numbers.astype(float)) if numbers.ndim else _parse(name, repr(float(numbers)))


class Space:
    """The points that settings describe: the product of the grids, then the samples of the ranges.

    `defaults` names the parameters, with None for one that must be set. Any other name must serve a formula.
    With `leaves_open`, one that is not set stays `open`, for `resolved` to be given.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        defaults: Mapping[str, float | None],
        samples: int | None = None,
        seed: int = 0,
        leaves_open: bool = False,
    ) -> None:
        self._definitions: dict[str, Expression] = {}  # The formulas and numbers, each after those that it uses.
        self.fixed: dict[str, float] = {}
        self.grids: dict[str, np.ndarray] = {}
        self.ranges: dict[str, tuple[float, float]] = {}
        self.formulas: dict[str, Expression] = {}
        self.rounded: set[str] = set()  # Ranges whose values are rounded to whole numbers, before formulas see them.
        given = {
            name if name in defaults else plain_name(name): _parse(name, value) for name, value in settings.items()
        }
        used = set().union(*(one.names for one in given.values()))
        if "t" in used - given.keys() - defaults.keys():
            raise InputError("A --set formula cannot depend on time. A model reads the time as p.t.")
        for name in [*(given.keys() - used), *(used - given.keys() - CONSTANTS.keys())]:
            if name not in defaults:
                raise unknown("parameter", name, defaults)
        self.open = [name for name, value in defaults.items() if value is None and name not in given]
        if self.open and not leaves_open:
            raise InputError(f"{' and '.join(self.open)} must be set, as in --set {self.open[0]}=0.5.")
        given |= {name: _parse(name, value) for name, value in defaults.items() if name not in (*given, *self.open)}
        try:
            order = graphlib.TopologicalSorter({name: one.names & given.keys() for name, one in given.items()})
            for name in order.static_order():
                self._add(name, given[name], given[name].names & {*given, *self.open})
        except graphlib.CycleError as error:
            circle = " -> ".join(error.args[1])
            raise InputError(f"The expressions are circular: {circle}. Give one of them a value.") from None
        self.grids = {name: self.grids[name] for name in given if name in self.grids}
        self.ranges = {name: self.ranges[name] for name in given if name in self.ranges}
        if samples and not self.ranges:
            raise InputError("--samples needs a range to sample, as in --set sigma=-1:1.")
        self.samples = (samples or DEFAULT_SAMPLES) if self.ranges else 1
        if self.samples > MAX_SAMPLES:
            raise LimitError(f"{self.samples:,} samples are above the limit of {MAX_SAMPLES:,}.")
        self.seed = seed
        self.sizes = {name: len(values) for name, values in self.grids.items()}
        self.sizes |= {"point": self.samples} if self.ranges or not self.grids else {}
        self.size = math.prod(self.sizes.values())
        if self.size > MAX_POINTS:
            raise LimitError(f"The grid has {self.size:.3g} points; the limit is {MAX_POINTS:.0e}.")
        self._sobol: np.ndarray | None = None

    def _add(self, name: str, given: _Given, needs: set[str]) -> None:
        if given.kind == "formula":
            self._definitions[name] = given.parts[0]
        if isinstance(given.parts, np.ndarray):
            self.grids[name] = given.parts
        elif given.kind == "formula" and not needs <= self.fixed.keys():
            self.formulas[name] = given.parts[0]
        elif given.kind == "formula":
            self.fixed[name] = given.parts[0].number(self.fixed)
        else:
            low, high, *count = (part.number(self.fixed) for part in given.parts)
            if not count and low >= high:
                raise InputError(f"The range of {name} is empty. Write it as LOW:HIGH, with LOW below HIGH.")
            if not count:
                self.ranges[name] = (low, high)
            elif count[0] < 1 or count[0] % 1:
                raise InputError(
                    f"The grid of {name} has {count[0]:g} points. Write LOW:HIGH:COUNT, with a whole COUNT from 1."
                )
            elif count[0] == 1 and low != high:
                raise InputError(
                    f"The grid of {name} would be the one point {low:g}. It is written LOW:HIGH:COUNT, and not "
                    "LOW:STEP:HIGH; for one value give just that."
                )
            elif count[0] > MAX_AXIS:
                raise LimitError(f"The grid of {name} has {count[0]:,.0f} points; the limit is {MAX_AXIS:,}.")
            else:
                self.grids[name] = np.linspace(low, high, int(count[0]))

    def single(self, command: str) -> dict[str, float]:
        """The one point, for a command that takes no more."""
        for name in (*self.grids, *self.ranges):
            raise InputError(f"`{command}` takes one value of {name}. `jaxcs scan` takes grids and ranges.")
        return self.fixed

    def resolved(self, given: Mapping[str, Any], library: Any = np) -> dict[str, Any]:
        """Every parameter at the one point where these have these values, whatever the settings say of them."""
        names = [*self.open, *self.grids, *self.ranges]
        for name in given.keys() - {*names, *self._definitions}:
            raise unknown("parameter", name, [*names, *self._definitions])
        if missing := [name for name in names if name not in given]:
            raise InputError(f"The system needs a value for {', '.join(missing)}.")
        values = dict(given)
        for name, formula in self._definitions.items():
            if name not in given:
                is_known = all(isinstance(values[other], float) for other in formula.names & values.keys())
                values[name] = float(formula(values)) if is_known else formula(values, library)
        return values

    def sources(self, names: Iterable[str]) -> set[str]:
        """These parameters, and all that their formulas use."""
        reached = set(names)
        for name, formula in reversed(self._definitions.items()):
            reached |= formula.names if name in reached else set()
        return reached

    def at(self, index: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter at these points."""
        position = dict(zip(self.sizes, np.unravel_index(index, tuple(self.sizes.values())), strict=True))
        values = {name: grid[position[name]] for name, grid in self.grids.items()}
        return self._completed(
            values | (self._scaled(self._sampled(position["point"])) if self.ranges else {}), np.shape(index)
        )

    def probes(self, count: int, names: Iterable[str]) -> dict[str, np.ndarray]:
        """Every parameter at all values of `names`; or if those are over `count`, at both ends and so many between."""
        dims = {dim for name in names for dim in self.dims_of(name)}
        shape = tuple(size if dim in dims else 1 for dim, size in self.sizes.items())
        last = math.prod(shape) - 1
        if last < count:
            chosen = np.arange(last + 1)
        else:
            chosen = np.r_[0, last, np.random.default_rng(0).integers(0, last, count - 2, endpoint=True)]
        index = np.unravel_index(chosen, shape)
        return self.at(np.ravel_multi_index(index, tuple(self.sizes.values())))

    def extremes(self, count: int, names: Iterable[str]) -> dict[str, np.ndarray]:
        """`probes`, and corners of the ranges, which a search may reach and samples do not."""
        found = self.probes(count, names)
        if not self.ranges:
            return found
        corners = np.random.default_rng(0).integers(0, 2, (_CORNERS, len(self.ranges)))
        grids = {name: np.resize(found[name], len(corners)) for name in self.grids}
        more = self._completed(grids | self._scaled(corners), (len(corners),))
        return {name: np.r_[values, more[name]] for name, values in found.items()}

    def inside(self, unit: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter at points (..., range) of the unit cube that stands for the ranges."""
        return self._completed(self._scaled(unit), unit.shape[:-1])

    def _scaled(self, unit: np.ndarray) -> dict[str, np.ndarray]:
        values = {
            name: low + (high - low) * unit[..., at] for at, (name, (low, high)) in enumerate(self.ranges.items())
        }
        return values | {name: np.rint(values[name]) for name in self.rounded}

    def _completed(self, varied: dict[str, Any], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        values = self.fixed | varied | dict.fromkeys(self.open, np.nan)
        for name, formula in self.formulas.items():
            values[name] = formula(values)
        return {name: np.broadcast_to(value, shape) for name, value in values.items()}

    def dims_of(self, name: str) -> tuple[str, ...]:
        """The dimensions along which a parameter varies."""
        if name in self.formulas:
            found = {dim for other in self.formulas[name].names for dim in self.dims_of(other)}
            return tuple(dim for dim in self.sizes if dim in found)
        return (name,) if name in self.grids else ("point",) if name in self.ranges else ()

    def _sampled(self, index: np.ndarray) -> np.ndarray:
        """A scrambled Sobol point is the first one, XOR one word for each bit of its Gray code."""
        if self._sobol is None:
            from scipy.stats import qmc

            engine, words = qmc.Sobol(len(self.ranges), rng=self.seed), []
            for bit in range((self.samples - 1).bit_length() + 1):
                if skipped := 2**bit - 1 - engine.num_generated:
                    engine.fast_forward(skipped)
                words.append((engine.random(1)[0] * MAX_SAMPLES).astype(np.int64))
            self._sobol = np.array([words[0], *(word ^ words[0] for word in words[1:])])
        gray, point = index ^ (index >> 1), self._sobol[0]
        for bit, word in enumerate(self._sobol[1:]):
            point = point ^ (word * (gray[..., None] >> bit & 1))
        return np.broadcast_to(point / MAX_SAMPLES, (*np.shape(index), len(self.ranges)))
