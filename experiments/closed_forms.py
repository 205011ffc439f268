"""The Supplement's closed forms for the rings of 2k nodes, against the general code."""

import numpy as np
from _common import arguments, expect

import jaxcs

args = arguments(__doc__)
ks = range(3, 7) if args.quick else range(3, 51)
quotients = eigenvalues = True
for k in ks:
    ring, nodes = jaxcs.read_network(f"ring:{2 * k},{k - 1}"), np.arange(2 * k)
    eigenvalues &= jaxcs.decompose(ring).groups[0].eigenvalues == [0] * k + [-2] * (k - 1)
    for k1 in range(1, k):
        found = jaxcs.decompose(ring, [nodes[nodes % k < k1] + 1, nodes[nodes % k >= k1] + 1])
        quotients &= found.quotient == [[2 * (k1 - 1), 2 * (k - k1)], [2 * k1, 2 * (k - k1 - 1)]]
        eigenvalues &= [group.eigenvalues for group in found.groups] == [
            [0] * pairs + [-2] * (pairs - 1) for pairs in (k1, k - k1)
        ]
expect(quotients, f"the quotient of every two-cluster pattern, up to k={ks[-1]}")
expect(eigenvalues, "the eigenvalues 0 and -2, with their multiplicities")

least, negative = np.inf, []
for k in ks:
    low, high = -(6 - np.pi) / (3 * k), (6 + np.pi) / (3 * k)
    sigma = np.linspace(4 * low, 2 * high, 2001)
    scan = jaxcs.scan(
        f"ring:{2 * k},{k - 1}",
        set={"sigma": sigma, "beta": f"2*pi/3-{2 * (k - 1)}*sigma", "delta": "pi/6"},
        starts=4,
        steps=2000,
        quiet=True,
    )
    sync = scan.sync_exponent.min("start").values
    least = min(least, sync[(sigma < low) | (sigma > high)].min())
    negative.append((sigma[sync < 0].min() / low, sigma[sync < 0].max() / high))
expect(
    least > 0,
    f"complete synchronization is unstable wherever the sufficient condition holds (least exponent {least:.3f})",
)
print(
    "It is stable only up to these shares of the two bounds on sigma: {:.2f} and {:.2f}".format(
        *np.max(negative, axis=0)
    )
)
