"""Fig. 3 and the four-band attractor: the chimera of the six-node ring, from a random start."""

import numpy as np
from _common import arguments, expect
from _ring import reproduce

import jaxcs

args = arguments(__doc__)
config = jaxcs.read_config("six-node-chimera") | {"pattern": None, "start": None}
trials = jaxcs.simulate(**config, starts=2000, steps=20_000, keep=1)
chimera = trials.isel(pattern=list(trials.pattern_sizes.values).index("4 1 1"))
print(
    f"Random starts that reach a chimera: {chimera.basin_share:.1%} ({chimera.basin_low:.1%} to "
    f"{chimera.basin_high:.1%})"
)
# The first of them in which the free pair is the paper's, nodes 1 and 4, goes on for the long run.
first = np.argmax((trials.clusters == [0, 1, 1, 2, 1, 1]).all("node").values)
x = reproduce("six", "-1:-0.3:128", {"pattern": None, "start": trials.state[first, -1].values}, args)

bands = [x[phase::4][:, [0, 1, 3]] for phase in range(4)]
apart = all(
    ((one.min(0) > other.max(0)) | (one.max(0) < other.min(0))).any()
    for at, one in enumerate(bands)
    for other in bands[:at]
)
expect(apart, "four separate bands, visited in turn")
