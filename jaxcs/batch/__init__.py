"""Parameter spaces, devices, checkpoints and the executor. No physics."""
