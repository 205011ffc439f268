"""Models, time stepping and tangent dynamics, in pure JAX."""
