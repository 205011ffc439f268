"""Draw systems, and compare jaxcs with the plain equations on the full network. `--scale 50` makes it a long run."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import balanced_matrix, symmetric_matrix
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import seed as seeded
from hypothesis import strategies as st

import jaxcs

DT = 0.08
# F and H for the library `xp`, on states that end in (variable,); and the keywords of the Model.
NODES = {
    "gain": (lambda xp, x, a, t: a * xp.sin(x) + 0.9, lambda xp, x: xp.sin(x), {"angles": ["x"]}),
    "not periodic": (
        lambda xp, x, a, t: 0.3 * x + a * xp.sin(x) + 4.6,
        lambda xp, x: 0.2 * x + xp.cos(x),
        {"angles": ["x"]},
    ),
    "forced map": (
        lambda xp, x, a, t: xp.stack([a * xp.tanh(x[..., 1]) + xp.cos(t), 0.5 * x[..., 0] + 0.1], -1),
        lambda xp, x: xp.tanh(x),
        {"variables": 2},
    ),
    "phase": (
        lambda xp, x, a, t: a + 0.4 * xp.sin(x),
        lambda xp, x: xp.sin(x),
        {"kind": "flow", "dt": DT, "angles": ["x"]},
    ),
    "forced flow": (
        lambda xp, x, a, t: xp.stack([x[..., 1], xp.sin(t) - a * x[..., 1] - x[..., 0] - x[..., 0] ** 3], -1),
        lambda xp, x: x + 0.2 * xp.sin(x),
        {"variables": 2, "kind": "flow", "dt": DT},
    ),
}


class Layer(NamedTuple):
    matrix: np.ndarray
    kind: str
    strength: float
    delay: int  # In steps.
    crossed: bool


class System(NamedTuple):
    node: str
    layers: list
    clusters: list
    a: np.ndarray  # A parameter for each node.
    start: np.ndarray
    precision: str
    loop: str


def draw_matrices(shape, size, seed):
    """Two matrices that admit the same clusters, and whether only diffusive coupling does."""
    random = np.random.default_rng(seed)
    if shape in ("symmetric", "directed"):
        matrix, clusters = symmetric_matrix(seed, min(size, 12), True, shape == "directed", seed % 2)
        return matrix, matrix @ matrix.T, clusters, False
    if shape == "balanced":
        sizes = [size // 6 + 2, 2, 1]
        return balanced_matrix(seed, sizes)[0], *balanced_matrix(seed + 1, sizes), False
    matrix = {
        "non-normal": np.eye(size, k=-1) + random.choice([0.02, 0.1, 0.5]) * np.eye(size, k=1),
        "defective": np.eye(size)[[random.integers(max(1, at)) for at in range(size)]] * np.tri(size, k=-1),
        "badly scaled": (random.random((size, size)) < 0.3) * 10.0 ** random.uniform(-8, 0, (size, size))
        + np.eye(size, k=-1),
    }[shape]
    return matrix, np.eye(size, k=-1) * random.uniform(0.5, 1, size), [list(range(1, size + 1))], True


def draw_system(seed):
    random = np.random.default_rng(seed)

    def draw(*options):
        return options[random.integers(len(options))]

    node, size = draw(*NODES), draw(4, 7, 12, 30, 60)
    shape = draw("symmetric", "directed", "balanced", "non-normal", "defective", "badly scaled")
    *matrices, clusters, diffusive = draw_matrices(shape, size, seed)
    is_flow, variables, layers = "dt" in NODES[node][2], NODES[node][2].get("variables", 1), []
    for matrix in matrices[: draw(1, 2)]:
        matrix = jaxcs.read_network(matrix).matrix.toarray()  # Weights that agree to 1e-9 are one.
        kind = draw("laplacian", "difference", *["adjacency"] * (not diffusive))
        kind = "laplacian" if diffusive and node == "not periodic" else kind
        delay = 0 if diffusive else draw(0, 0, 1, 7)
        strong = is_flow and kind != "adjacency" and not delay and draw(False, True)
        strength = random.uniform(0.1, 0.5) * (50 if strong else 1) / (abs(matrix).sum(axis=1).max() or 1)
        layers.append(Layer(matrix, kind, strength, delay, variables > 1 and not strong and draw(False, True)))
    a = np.empty(len(matrices[0]))
    for cluster, value in zip(
        clusters,
        random.uniform(0.4, 0.7, len(clusters) if draw(False, True) else 1).tolist() * len(clusters),
        strict=False,
    ):
        a[np.array(cluster) - 1] = value
    choices = (draw(*one) for one in (["float64", "float64", "float32"], ["cpu", "cpu", "gpu"]))
    return System(node, layers, clusters, a, random.uniform(0.5, 2, (len(clusters), variables)), *choices)


@np.errstate(all="ignore")
def plain_run(system, x, steps, divided=1, leaders=None):
    """The last state; and with `leaders`, the growth of a transverse perturbation, which is the imaginary part."""
    F, H, more = NODES[system.node]
    dt = more.get("dt", 1) / divided
    period, depth = 2 * np.pi * ("angles" in more), max(one.delay for one in system.layers) * divided

    def field(x, t, back):
        total = F(np, x, system.a if "variables" in more else system.a[:, None], t + 0 * x[..., 0])
        for matrix, kind, strength, delay, crossed in system.layers:
            sent = back(delay * divided) if delay else x
            if kind == "difference":
                target, source = np.nonzero(matrix)
                np.add.at(
                    given := np.zeros_like(x), target, matrix[target, source, None] * H(np, sent[source] - x[target])
                )
            else:
                given = matrix @ H(np, sent) - (kind == "laplacian") * matrix.sum(axis=1)[:, None] * H(np, x)
            total = total + strength * (given[:, ::-1] * [1, 0] if crossed else given)
        return total

    past, halves, logs = np.array([x] * (depth + 1)), np.array([x] * (depth + 1)), []
    for step in range(steps * divided):
        x, t = past[0], step * dt
        after = half = a = field(x, t, lambda lag, past=past: past[lag])
        if "dt" in more:
            b = field(x + dt / 2 * a, t + dt / 2, lambda lag, halves=halves: halves[lag - 1])
            c = field(x + dt / 2 * b, t + dt / 2, lambda lag, halves=halves: halves[lag - 1])
            after = x + dt / 6 * (
                a + 2 * b + 2 * c + (d := field(x + dt * c, t + dt, lambda lag, past=past: past[lag - 1]))
            )
            half = (x + after) / 2 + dt / 8 * (a - d)
        after = after - period * np.floor(after.real / (period or 1))
        past, halves = np.r_[[after], past[:-1]], np.r_[[half], halves[:-1]]
        if leaders is not None:
            size = np.linalg.norm(past.imag - past.imag[:, leaders]) * 1e40 or 1e-300
            past, halves = (
                one.real[:, leaders] + 1j * (one.imag - one.imag[:, leaders]) / size for one in (past, halves)
            )
            logs.append(np.log(size) / dt)
    return past[0].real, np.array(logs)


def keywords(system):
    F, H, more = NODES[system.node]
    model = jaxcs.Model(lambda x, p: F(jnp, x, p.a, p.t), lambda x, p: H(jnp, x), {"a": system.a[0]}, **more)
    first, *further = (
        {
            "network": one.matrix,
            "coupling": one.kind,
            "delay": one.delay * more.get("dt", 1),
            "component": "y->x" if one.crossed else "all",
        }
        for one in system.layers
    )
    values = dict(zip(("sigma", "sigma2"), (one.strength for one in system.layers), strict=False))
    return first | {
        "model": model,
        "layers": further,
        "node_set": {"a": system.a} if np.ptp(system.a) else None,
        "set": values,
    }


def check(system):
    described, is_flow = keywords(system), "dt" in NODES[system.node][2]
    size, random = len(system.a), np.random.default_rng(0)
    divided = 8 if max(one.strength * abs(one.matrix).sum(axis=1).max() for one in system.layers) > 2 else 1
    x = random.uniform(0.5, 2, (size, system.start.shape[1]))
    exact = {"dt": DT / divided} if is_flow else {}
    run = jaxcs.simulate(**described, start=x, steps=10 * divided, noise=0, keep=1, loop=system.loop, **exact)
    assert np.allclose(run.state.values.reshape(x.shape), plain_run(system, x, 10, divided)[0], rtol=0, atol=1e-9)

    membership = np.repeat(np.arange(len(system.clusters)), [*map(len, system.clusters)])[
        np.argsort(np.concatenate(system.clusters))
    ]
    leaders = np.array([one[0] - 1 for one in system.clusters])[membership]
    steps = 300 if divided > 1 else 1000 if is_flow else 600
    logs = plain_run(
        system, system.start[membership] + 1e-40j * random.normal(size=x.shape), 2 * steps, divided, leaders
    )[1]
    quarters = logs.reshape(8, -1).mean(axis=1)[4:]
    timing = {"start": system.start, "steps": steps, "transient": steps}
    found = jaxcs.scan(pattern=system.clusters, **described, **timing, precision=system.precision, loop=system.loop)
    if not np.isfinite(logs).all():
        assert found.status >= jaxcs.Status.diverged
        return
    # Each run's start vector has its own transient, which shows in the scatter of its segments.
    error = 0.005 + 2 * np.ptp(quarters) + 3 * float(found.transverse_stderr.max()) + 0.002 * abs(quarters.mean())
    assert found.status < jaxcs.Status.diverged and float(found.transverse.max()) == pytest.approx(
        quarters.mean(), abs=error
    )
    if size <= 12 and divided == 1 and system.loop == "cpu":
        every = jaxcs.stability(pattern=system.clusters, **described, **timing)
        assert max(one.exponents[0] for one in every.groups) == pytest.approx(quarters.mean(), abs=error)
        with jax.enable_x64(True):
            reduced = jaxcs.reduce(pattern=system.clusters, **described)
            pure = jax.jit(lambda reduced: jaxcs.exponents(reduced, {}, **timing))(reduced)
            assert float(pure.transverse.max()) == pytest.approx(
                quarters.mean(), abs=error + 3 * float(pure.transverse_stderr.max())
            )


@pytest.mark.parametrize("part", [0, *(pytest.param(part, marks=pytest.mark.slow) for part in range(1, 3))])
def test_jaxcs_agrees_with_the_plain_equations(part, request):
    """The first part is quick, and leaves out the loop that takes long to compile."""
    count, only = (4 if part else 2) * request.config.getoption("--scale"), {} if part else {"loop": "cpu"}
    quiet = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck), "phases": [Phase.generate]}
    seeded(part)(
        settings(max_examples=count, **quiet)(
            given(st.integers(0, 2**30).map(lambda at: draw_system(8 * at + part)._replace(**only)))(check)
        )
    )()
