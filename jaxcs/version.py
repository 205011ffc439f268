"""The package version, and the version of the format of saved results and checkpoints."""

__version__ = "0.1.0"
FORMAT_VERSION = 1
