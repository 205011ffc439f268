"""Files, named families and random graphs, each read into a `Network`."""
