"""The Supplement's three figures of the ten-node ring, from a start near (1, 2)."""

from _common import arguments
from _ring import reproduce

reproduce("ten", "-0.6:-0.2:128", {"perturb": 1e-6}, arguments(__doc__))
