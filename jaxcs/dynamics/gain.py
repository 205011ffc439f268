"""Find out whether a map of one variable has DF = gain * DH, with a gain that is free of the state.

Then one time average of log|DH| for each cluster gives all its modes (Cho et al. 2017, Eq. 4).
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxcs.hashing import uniform

Function = Callable[[tuple[Any, ...], Mapping[str, Any]], tuple[Any, ...]]
_BATCH = 4096


class Slopes:
    """DF and DH on the host, in batches of one shape so that they are compiled once."""

    def __init__(
        self, local: Function, output: Function, defaults: Mapping[str, float | None], box: np.ndarray
    ) -> None:
        def both(x: Any, params: Mapping[str, Any]) -> Any:
            return [jax.jacfwd(function)((x,), params)[0][0] for function in (local, output)]

        self._both, self._defaults, self._box = jax.jit(jax.vmap(both)), defaults, box

    def __call__(self, x: np.ndarray, params: Mapping[str, np.ndarray]) -> np.ndarray:
        parts = []
        with jax.enable_x64(True):
            for low in range(0, len(x), _BATCH):
                at = np.minimum(np.arange(low, low + _BATCH), len(x) - 1)
                parts.append(self._both(x[at], {name: params[name][at] for name in self._defaults}))
        return np.concatenate(parts, axis=1)[:, : len(x)]

    def probes(self, key: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """States in the box of starts and at every scale beyond, and parameters of either sign and any size."""
        index = np.arange(_BATCH)

        def anywhere(decades: float, *keys: int) -> np.ndarray:
            return np.sign(uniform(0, *keys, index) - 0.5) * 10 ** (decades * (2 * uniform(1, *keys, index) - 1))

        x = np.where(index % 4, self._box[0] + np.ptp(self._box) * uniform(2, key, index), anywhere(9, key))
        return x, {
            name: (value or 1) * np.where(index % 3, abs(anywhere(0.3, key, at)), anywhere(3, key, at))
            for at, (name, value) in enumerate(self._defaults.items())
        }

    def fits(self, gain: Callable[[Mapping[str, np.ndarray]], Any]) -> bool:
        x, params = self.probes(2)
        local, output = self(x, params)
        with np.errstate(all="ignore"):
            known = np.isfinite(local) & np.isfinite(output)
            return bool(
                known.mean() > 0.25 and np.allclose(local[known], (gain(params) * output)[known], rtol=1e-11, atol=0)
            )

    def inferred_gain(self) -> Callable[[Mapping[str, np.ndarray]], Any] | None:
        """A constant; or DF / DH at one state, if no parameter is in DH and so none can make that zero."""
        (x, params), (_, others) = self.probes(0), self.probes(1)
        local, output = self(x, params)
        usable = np.flatnonzero(np.isfinite(local) & np.isfinite(output) & (output != 0) & (np.arange(_BATCH) % 4 > 0))
        if not len(usable):
            return None
        at = usable[np.argmax(abs(output[usable]))]

        def constant(_: Mapping[str, np.ndarray]) -> Any:
            return local[at] / output[at]

        def ratio(params: Mapping[str, np.ndarray]) -> Any:
            return np.divide(*self(np.full(len(params["sigma"]), x[at]), params))

        if self.fits(constant):
            return constant
        return ratio if np.array_equal(output, self(x, others)[1], equal_nan=True) and self.fits(ratio) else None
