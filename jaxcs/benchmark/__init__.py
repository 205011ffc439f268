"""`jaxcs bench`: the scan against three baselines that do the same work."""
