"""The public functions. Their keywords are the flags and the keys of a config; options.py says what each means.

Each sorts its keywords into a `Call`, and only then imports its analysis, which keeps `jaxcs --help` quick.
"""
