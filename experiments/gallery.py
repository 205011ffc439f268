"""Well-known states from their ready configs, each with its figure."""

import numpy as np
from _common import arguments, expect

import jaxcs

given = arguments(__doc__)


def study(function, name, panel=None, **changes):
    result = function(**jaxcs.read_config(name) | changes, quiet=True)
    jaxcs.plot(result, given.out / f"{name}.png", panel=panel)
    return result


ring = study(jaxcs.simulate, "kuramoto-battogtokh")
locked = float(np.median(ring.mean_frequency[ring.coherent]))
expect(abs(locked + 0.770) < 0.01, f"{float(ring.coherent.mean()):.0%} of the ring locks, at frequency {locked:.3f}")

order = float(abs(np.exp(1j * study(jaxcs.simulate, "two-populations").state[:, 64:]).mean("node")).mean())
expect(abs(order - 0.729147) < 1e-3, f"the incoherent population has the order parameter {order:.6f}")

times = (
    study(jaxcs.simulate, "switching-chimera", **{"starts": 2} if given.quick else {}).switch_time.mean("start").values
)
expect((np.diff(times) < 0).all(), f"the rings switch every {times.round(-1)} steps at noise 1e-12 to 1e-6")

loop = study(jaxcs.sweep, "pendulum-sweep")
low, high = loop.power[loop.hysteresis].values[[0, -1]]
expect(abs(low - 0.127) < 0.015 and abs(high - 1) < 0.015, f"the pendulum is bistable from {low:.2f} to {high:.2f}")

resting = float((abs(study(jaxcs.simulate, "pendulum-basin", "basin-map").mean_frequency) < 0.1).mean())
expect(abs(resting - 0.15) < 0.01, f"the pendulum comes to rest from {resting:.1%} of the starts")

lasers = study(jaxcs.stability, "delayed-lasers").groups[0].exponents[0]
expect(abs(lasers + 1.36905) < 0.01, f"the lasers' wave has the transverse exponent {lasers:.3f}")

zeros = study(jaxcs.msf, "rossler-msf").zeros.values
expect(
    np.allclose(zeros, [0.187, 4.615], atol=0.1), f"Rossler's master stability function has the zeros {zeros.round(2)}"
)

layers = study(jaxcs.scan, "two-layers", **{"steps": 5000} if given.quick else {})
expect(
    ((layers.transverse < 0).sum("group") == 1).any(),
    "one community of the two-layer network can hold without the other",
)
