"""The relay between agents: membership and metering. It knows nothing of power."""
