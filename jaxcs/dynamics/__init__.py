"""The equations, written once in JAX: models, couplings, reduction to a pattern, and the time loop."""
