"""What measuring the time step costs a scan; and how often stopping early misses the true exponent."""

import time
from contextlib import ExitStack
from dataclasses import replace
from unittest import mock

import jax.numpy as jnp
import numpy as np
from _timing import PATTERN, QUICK, RING

import jaxcs
from jaxcs.dynamics.audit import Auditor
from jaxcs.dynamics.builtin import MODELS
from jaxcs.engine.runner import Runner

POINTS = 64 if QUICK else 512
PAIRS = 3 if QUICK else 40
RATES = jaxcs.Model(lambda s, p: (s[1] - s[0] + jnp.tanh(3 * s[0]), -s[0]), variables=2, kind="flow", dt=0.02)
CLIPPED = replace(RATES, F=lambda s, p: (s[1] - s[0] + 3 * jnp.clip(s[0], -1, 1), -s[0]))
BRANCHED = replace(RATES, F=lambda s, p: (s[1] - s[0] + 3 * jnp.where(abs(s[0]) < 1, s[0], jnp.sign(s[0])), -s[0]))
SCANS = {
    **{name: (model, {}) for name, model in MODELS.items() if model.kind == "flow"},
    "rossler, with a delay": (MODELS["rossler"], {"delay": 2}),
    "a model with tanh": (RATES, {}),
    "a kink, with clip": (CLIPPED, {}),
    "the same with where": (BRANCHED, {}),
}
# Each built-in flow's master stability function, at parameters that give it several kinds of motion.
CURVES = {
    "rossler": {"alpha": "0:6:16", "c": [4, 5.7]},
    "lorenz": {"alpha": "0:20:16", "r": [28, 160]},
    "hindmarsh-rose": {"alpha": "0:2:16", "current": [2, 3.2, 3.6]},
    "fitzhugh-nagumo": {"alpha": "0:2:16", "current": [0.2, 0.5]},
    "van-der-pol": {"alpha": "0:3:16", "mu": [0.1, 5]},
    "duffing": {"alpha": "0:3:16", "force": [0.5, 5.6]},
    "stuart-landau": {"alpha": "0:3:16", "shear": [0, 2]},
    "kuramoto": {"alpha": "0:3:16"},
    "swing": {"alpha": "0:3:16", "power": [0.3, 1.5], "bus": 1},
    "lang-kobayashi": {"alpha": "-5:5:16"},
}


def scan(model, settings, measures):
    """Without `measures`, a spare parameter gives the model a kernel of its own, which has no auditor."""
    model = model if measures else replace(model, parameters={**model.parameters, "spare": 0.0})

    def run():
        with ExitStack() as patches:
            if not measures:
                patches.enter_context(mock.patch.object(Auditor, "first", lambda *_: None))
                patches.enter_context(mock.patch.object(Runner, "hidden_rotation", lambda *_: None))
            return jaxcs.scan(RING, PATTERN, model=model, set={"sigma": (0, 0.1, POINTS)}, quiet=True, **settings)

    return run


def seconds_of(run):
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


for name, (model, settings) in SCANS.items():
    both = [scan(model, settings, measures) for measures in (True, False)]
    seconds = np.array([list(map(seconds_of, both)) for _ in range(1 + PAIRS)])[1:]  # The first pair compiles.
    low, median, high = np.percentile(seconds[:, 0] / seconds[:, 1], [25, 50, 75])
    print(f"{name:24}{median:.2f} times the time without measuring (quartiles {low:.2f} and {high:.2f})")

within = {bound: [] for bound in (0.1, 0.03, 0.01, 0.003)}
for name, values in CURVES.items():
    steps = 300_000 if QUICK else 3_000_000
    truth = jaxcs.msf(model=name, set=values, steps=steps, transient=steps // 10, seed=9, quiet=True)
    for bound, hits in within.items():
        for seed in range(3):
            early = jaxcs.msf(model=name, set=values, stderr=bound, seed=seed, quiet=True)
            error = np.hypot(early.exponent_stderr, truth.exponent_stderr)
            hits += list((abs(early.exponent - truth.exponent) <= 3 * error).values.ravel())
for bound, hits in within.items():
    print(f"--stderr {bound}: {np.mean(hits):.1%} of {len(hits)} points are within three errors of a long run")
