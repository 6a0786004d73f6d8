"""Whether a problem that was read can be solved as it stands."""
