"""What the dynamical analyses share: from a decomposition to exponents, through the one kernel."""
