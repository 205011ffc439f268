"""Baseline (b): Numba with prange and fastmath, on the formulas as they are written."""

import math
from collections.abc import Callable

import numba
import numpy as np

from jaxcs.benchmark.problem import Problem


def prepare(problem: Problem, params: np.ndarray, transient: int, steps: int) -> Callable[[], np.ndarray]:
    # As closure variables these are constants to the compiler, which can then unroll the small loops.
    quotient, slopes, tangents, owners, edges = problem[:5]
    size = len(quotient)
    count = len(slopes)
    rows = len(owners)
    blocks = len(edges) - 1

    @numba.njit(parallel=True, fastmath=True, error_model="numpy")
    def kernel(params: np.ndarray, starts: np.ndarray, transient: int, steps: int) -> np.ndarray:
        means = np.zeros((params.shape[1], count + blocks))
        for point in numba.prange(params.shape[1]):
            sigma, beta, delta = params[0, point], params[1, point], params[2, point]
            x = starts[:, point].copy()
            light = np.empty(size)
            total = np.zeros(count + blocks)
            eta, sent = np.arange(1.0, rows + 1), np.empty(rows)
            for step in range(transient + steps):
                for i in range(size):
                    light[i] = 0.5 * math.sin(x[i])
                if step >= transient:
                    for i in range(count):
                        total[i] += math.log(abs(light[slopes[i]]))
                for i in range(rows):
                    sent[i] = light[owners[i]] * eta[i]
                for b in range(blocks):
                    square = 0.0
                    for i in range(edges[b], edges[b + 1]):
                        received = 0.0
                        for j in range(edges[b], edges[b + 1]):
                            received += tangents[i, j] * sent[j]
                        eta[i] = beta * sent[i] + sigma * received
                        square += eta[i] * eta[i]
                    for i in range(edges[b], edges[b + 1]):
                        eta[i] /= math.sqrt(square)
                    total[count + b] += 0.5 * math.log(square) if step >= transient else 0.0
                for i in range(size):
                    light[i] = 0.5 - 0.5 * math.cos(x[i])
                for i in range(size):
                    received = 0.0
                    for j in range(size):
                        received += quotient[i, j] * light[j]
                    value = beta * light[i] + sigma * received + delta
                    x[i] = value - 2 * math.pi * math.floor(value / (2 * math.pi))
            means[point] = total / steps
        return means

    kernel(params, problem.starts[0], 0, 1)
    return lambda: kernel(params, problem.starts[0], transient, steps)
