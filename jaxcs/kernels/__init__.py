"""Run a JAX function of one point over a batch of points, fast, on a CPU or a GPU. This package knows no physics."""
