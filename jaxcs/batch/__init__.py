"""Parameter spaces, devices, checkpoints and workers. This package knows no physics."""
