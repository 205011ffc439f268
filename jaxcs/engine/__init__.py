"""What the dynamical analyses share: from a system and its points to exponents, through the one time loop."""
