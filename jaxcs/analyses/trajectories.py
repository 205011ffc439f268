"""What `simulate` and `sweep` share: the full network's starts, its runs, and the description of a run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxcs.analyses import dwelling, measures
from jaxcs.analyses.vouching import Care, Voucher
from jaxcs.batch.tables import Rows
from jaxcs.chimeras.watch import HOLDS_WITHIN
from jaxcs.dynamics.noise import LOUDEST_GUARD
from jaxcs.dynamics.observers import SAMPLE_EVERY, MeasureSums
from jaxcs.dynamics.reduction import whole_system
from jaxcs.engine import datasets
from jaxcs.engine.placing import notice_cluster_numbers
from jaxcs.engine.runner import Points, Runner
from jaxcs.engine.setup import Setup
from jaxcs.engine.starts import CHIMERA, Starts, check_count, evaluated, parse_start
from jaxcs.engine.states import States, has_diverged, magnified, span_of
from jaxcs.errors import InputError, log
from jaxcs.expressions import formula
from jaxcs.hashing import uniform
from jaxcs.networks.naming import Clusters, pattern_text
from jaxcs.structure.decomposition import pattern_of
from jaxcs.structure.partitions import membership_of

STEPS = 10_000
_LEAST_SAMPLES = 50_000  # Of the measures, unless every step is one.
_LONGEST_IN_FLOAT32 = 2**16  # Steps of a flow. In more, rounding can move a phase as far as a weak coupling does.
_ABOVE_GUARD, _ABOVE_NOISE = 1e3, 30  # The default tolerance, over the guard noise and over any louder one.
_LEAST_TOLERANCE = 1e-6
_WIDEST_TOLERANCE = 0.03  # Independent chaotic nodes would often stay within a wider one.
_MOST_STRENGTHS = 2**16
_WATCHED_VALUES = 8_000_000
_CHECKED_VALUES = 2**18  # Of the starts, that are searched for a 0.
_BY_NODE = ("mean_frequency", "local_order", "coherent", "mean_state", "clusters")
_BY_CLUSTER = ("cluster_error", "cluster_share", "cluster_bursts", "cluster_dwell_time", "cluster_burst_time")
_BY_RUN = (
    "order_parameter regime status pattern_share pattern_bursts pattern_dwell_time pattern_burst_time switches "
    "switch_time"
)
NAMES = [
    *_BY_NODE,
    *_BY_CLUSTER,
    *_BY_RUN.split(),
    *["point", "start", "node", "variable", "state", "initial_state", "cluster", "cluster_nodes"],
]


@dataclass(frozen=True)
class RunOptions:
    pattern: Any = None
    start: Any = None
    starts: int | None = None
    perturb: float = 0.0
    noise: float | None = None
    noise_strength: Any = None
    tolerance: float | None = None


class Moments(NamedTuple):
    """Steps after the transient, which end at the last."""

    even: Int[np.ndarray, " moment"]
    judged: Int[np.ndarray, " moment"]  # At which the clusters are judged.
    spacing: int


class FullNetwork:
    """Runs of the full network with its measures. With `parallel`, also with its largest exponent.

    With `in_format_2` they continue a checkpoint of that format, whose clusters are judged at even steps alone.
    """

    def __init__(self, setup: Setup, options: RunOptions, parallel: bool = False, in_format_2: bool = False) -> None:
        network, self.options = setup.network, options
        self.noise = setup.noise if options.noise is None else options.noise
        self.strength = None if options.noise_strength is None else formula(options.noise_strength, "--noise-strength")
        self.is_noisy = self.strength is not None or self.noise >= LOUDEST_GUARD
        self._bump = isinstance(options.start, str) and options.start.strip() == CHIMERA
        given = parse_start(None if self._bump else options.start, setup.model)
        counts = [1, network.size]
        self.membership = np.arange(network.size)
        self.clusters: Clusters = ()
        if options.pattern is not None or (given is not None and given.shape[1] not in counts):
            clusters, named = pattern_of(network, options.pattern)
            self.membership = membership_of(clusters, network.size)
            self.clusters = clusters[:named] if options.pattern is not None else ()
            counts = [named, len(clusters), *counts]
        check_count(given, counts)
        if given is not None and given.shape[1] not in counts[:-2]:
            self.membership = np.arange(network.size)
            given = np.resize(given.T, (network.size, len(given))).T
        elif given is not None and given.shape[1] == 1:
            notice_cluster_numbers(given, clusters)
        self.starts = Starts(setup, options.starts or 1, given)
        first = np.unique(self.membership, return_index=True)[1]
        self._started = setup.system.on(first, [one.matrix[first][:, first] for one in setup.system.couplings])
        whole = whole_system(setup.system, setup.equations)
        whole.add_parallel(setup.equations, parallel)
        self.setup, self.in_format_2 = setup, in_format_2
        self.layout = measures.layout_of(setup, () if in_format_2 else self.clusters)
        self.runner = Runner(setup, whole, observer=(measures.observer_of(setup), self.layout))
        self.vouch = Voucher(self.runner, options.noise)
        if network.size > 1:
            self._notice_wide_tolerance()
            self._notice_loud_guard()
        if given is not None and self.noise and not self.is_noisy:
            self._notice_lifted_zeros()

    def first_care(self, steps: int, points_in_turn: int = 1) -> Care:
        """For runs of so many steps at each of some points."""
        setup = self.setup
        rounding_adds_up = setup.dtype == "float32" and setup.is_flow and steps > _LONGEST_IN_FLOAT32
        rounds_off_noise = 0 < self.noise < setup.noise and setup.dtype == "float32"
        return Care(in_float64=rounding_adds_up or rounds_off_noise or not setup.has_digits_for(steps * points_in_turn))

    def _lifted(self, points: Points) -> Points:
        """From a state for each cluster to one for each node."""
        setup, x, given = self.starts.setup, points.x[:, :, self.membership], self.starts.given
        seed = setup.numerics.seed
        ids = points.ids[:, None, None]
        variable, node = np.ogrid[: x.shape[1], : x.shape[2]]
        if self._bump:
            # The second half of the nodes is scattered, most of all in its middle.
            turned = ((node + 0.5) / x.shape[2] - 0.25) % 1 - 0.5
            common = x[:, :, :1] * ~setup.model.is_angle[:, None]
            box = np.ptp(setup.model.box, axis=1)[:, None]
            own = np.where(setup.model.is_angle[:, None], x - box / 2, x - common)
            x = common + own * np.exp(-30 * turned**2) * (abs(turned) < 0.25)
        if self.options.perturb:
            if given is not None:
                known = self.membership < given.shape[1]
                x[:, :, known] = evaluated(given, points.params, seed, points.ids)[:, :, self.membership[known]]
            x = x + self.options.perturb * (2 * uniform(seed, ids, variable, node, 1) - 1)
        return self.at(points._replace(x=x), points.params)

    def at(self, points: Points, params: dict[str, np.ndarray]) -> Points:
        """The same runs at other parameters."""
        strength = None if self.strength is None else np.broadcast_to(self.strength(params), len(points.ids))
        if strength is not None and not (np.isfinite(strength) & (strength >= 0)).all():
            raise InputError("--noise-strength must be finite and not negative.")
        return points._replace(params=params, diffusion=strength)

    def points(self, runs: np.ndarray) -> Points:
        return self._lifted(self.starts.at(runs, self._started))

    def tolerance(self, care: Care | None = None, diffusion: Any = None) -> Any:
        """Within which nodes are one cluster."""
        noise = self.vouch.noise_at(care or Care())
        if diffusion is not None:
            noise = np.maximum(noise, diffusion)
        above_guard = np.clip(_ABOVE_GUARD * noise, _LEAST_TOLERANCE, HOLDS_WITHIN)
        return self.options.tolerance or np.clip(_ABOVE_NOISE * noise, above_guard, _WIDEST_TOLERANCE)

    def _notice_wide_tolerance(self) -> None:
        loudest = None
        if self.strength is not None:
            loudest = np.max(self.strength(self.setup.space.extremes(_MOST_STRENGTHS, self.strength.names)))
        if not self.options.tolerance and (widest := self.tolerance(diffusion=loudest)) > HOLDS_WITHIN:
            log.warning(
                "Under this noise, nodes within up to %g count as one cluster. Nodes that nothing drives apart can "
                "be that close by chance, and a noisy cluster can be wider. --tolerance sets the bound.",
                widest,
            )

    def _notice_loud_guard(self) -> None:
        if self.setup.dtype == "float32" and self.options.noise is None and not self.is_noisy:
            log.warning(
                "float32 runs with noise of %g, which makes a weakly stable cluster burst or dissolve. Confirm "
                "clusters and their shares in float64.",
                self.noise,
            )

    def _notice_lifted_zeros(self) -> None:
        """Of a variable that is never negative, and that the equations leave at 0. A large batch is sampled."""
        model, count = self.setup.model, self.setup.space.size * self.starts.count
        is_never_negative = (model.box[:, :1] >= 0) & ~model.is_angle[:, None]
        if not is_never_negative.any():
            return
        most = max(1, _CHECKED_VALUES // (self.membership.size * model.dimension))
        points = self.points(np.linspace(0, count - 1, min(count, most)).astype(np.int64))
        is_absent = (points.x == 0) & is_never_negative
        if (runs := is_absent.any(axis=(1, 2))).any():
            fields = self.runner.state_fields(points.only(runs), points.x[runs, None], np.zeros(1, int))
            is_absent[runs] &= fields[:, 0] == 0
        for name in np.compress(is_absent.any(axis=(0, 2)), model.names):
            log.warning(
                "The guard noise lifts %s off its start of 0, and it may grow from there. To keep an absent population "
                "absent, give --noise 0.",
                name,
            )

    def keywords(self, steps: int, care: Care) -> dict[str, Any]:
        """Of `Runner.advance`: the noise, and when the measures are sampled and a tangent is rescaled."""
        setup = self.setup
        spacing = min(steps * care.parts // _LEAST_SAMPLES, SAMPLE_EVERY)
        if self.runner.readout.copies and (setup.dtype == "float32" or not setup.is_flow):
            spacing = cadence = 1  # Such a tangent could leave its range between two rescalings.
        else:
            cadence = spacing if spacing > 1 else self.runner.cadence
        return {"noise": self.vouch.noise_at(care), "cadence": cadence, "samples_every_step": spacing <= 1}

    def moments(self, runs: int, steps: int, most: int) -> Moments:
        count = np.clip(_WATCHED_VALUES // (runs * self.membership.size * self.setup.model.dimension), 32, most)
        # Fewer in a batch, where looking at them would take as long as the run.
        every = max(1, steps // int(count), min(steps // 32, 200) * (runs > 64)) | 1
        even = np.arange(steps, 0, -every)[::-1]
        return Moments(even, even if self.in_format_2 else dwelling.scattered(even), min(every, steps))

    def tail(self, steps: int) -> np.ndarray:
        return np.unique(np.maximum(1, steps - np.arange(0, 12, 3) * (10 if self.setup.is_flow else 1)))

    def describe(
        self,
        care: Care,
        points: Points,
        tally: MeasureSums,
        states: States,
        tail: States,
        steps: int,
        spacing: int,
        later_start: np.ndarray | None = None,
    ) -> tuple[Rows, dwelling.Leaders]:
        """The measures and the pattern, from the tally and the states at the judged moments.

        A point of a sweep begins at `later_start`, and only its growth from there can be a divergence.
        """
        setup, model, interval = self.setup, self.setup.model, spacing * self.setup.dt
        tolerance = np.broadcast_to(self.tolerance(care, points.diffusion), len(states))
        diverged = has_diverged(model, points.x if later_start is None else later_start, states)
        throughout = magnified(model, points.x, np.concatenate([points.x[:, None], states, tail], axis=1))
        _, scaled, scaled_tail = np.split(throughout, [1, 1 + states.shape[1]], axis=1)
        holding = np.maximum(HOLDS_WITHIN * span_of(model, throughout), tolerance)
        tolerances = dwelling.Tolerances(setup.node_scales, tolerance, holding)
        within = tolerances.holding[:, None]
        leaders = dwelling.judged(model, scaled, scaled_tail, tolerances)
        holds = dwelling.spread(model, scaled, leaders, setup.node_scales) < within
        holds = dwelling.with_twins(model, scaled, leaders, holds, tolerances)
        rows = measures.measures(setup, self.layout, tally.nodes, tail[:, -1], steps * setup.dt, leaders, diverged)
        rows |= dwelling.dwelling(holds.max(axis=2), interval, "pattern") | dwelling.switching(holds, interval)
        if self.clusters:
            least_scales = np.array([setup.node_scales[:, nodes].min() for nodes in self.clusters])
            own = dwelling.sync_errors(model, scaled, self.clusters) < within[..., None] * least_scales
            rows |= dwelling.dwelling(own, interval, "cluster")
            rows["cluster_error"] = self._cluster_errors(tally, states)
            turns = dwelling.switching(own & [len(one) > 1 for one in self.clusters], interval)
            has_more = turns["switches"] > rows["switches"]
            rows |= {name: np.where(has_more, one, rows[name]) for name, one in turns.items()}
        numbers = np.cumsum(leaders == np.arange(leaders.shape[1]), axis=1) - 1
        numbers = np.take_along_axis(numbers, leaders, axis=1)
        rows["clusters"] = np.where(diverged[:, None], -1, numbers).astype(np.int32)
        return rows, leaders

    def _cluster_errors(self, tally: MeasureSums, states: States) -> np.ndarray:
        if self.in_format_2:
            return dwelling.sync_errors(self.setup.model, states, self.clusters).mean(axis=1)  # type: ignore[no-any-return]
        return np.asarray(tally.sync_error) / np.asarray(tally.nodes.samples)[:, None]

    def histories(self, points: Points, states: States, leaders: dwelling.Leaders) -> Rows:
        """The errors of the run's pattern and of the named clusters at these states."""
        model = self.setup.model
        scaled = magnified(model, points.x, states)
        found = {"pattern_error": dwelling.spread(model, scaled, leaders, self.setup.node_scales)}
        if self.clusters:
            found["cluster_history"] = dwelling.sync_errors(model, states, self.clusters)
        return found

    def variables(self, rows: Mapping[str, np.ndarray], sizes: Mapping[str, int]) -> dict[str, Any]:
        """Rows as a dataset's variables."""
        found = {}
        for name, values in rows.items():
            own = ("node",) * (name in _BY_NODE) + ("cluster",) * (name in _BY_CLUSTER)
            shape = (*sizes.values(), *values.shape[values.ndim - len(own) :])
            found[name] = ((*sizes, *own), values.reshape(shape), datasets.attributes(name))
        return found

    def coordinates(self) -> dict[str, Any]:
        network = self.setup.network
        found = {"node": network.plain_labels(), "variable": list(self.setup.model.names)}
        texts = [pattern_text([network.named(one)]) for one in self.clusters]
        return found | ({"cluster": np.arange(len(texts)), "cluster_nodes": ("cluster", texts)} if texts else {})

    def finished(self, result: Any, resolved: Mapping[str, Any]) -> Any:
        model = self.setup.model
        result.attrs |= {
            "angles": " ".join(model.angles),
            "periods": " ".join(map(str, model.periods)),
            "settings": resolved,
        }
        return result.squeeze("variable") if model.dimension == 1 else result
