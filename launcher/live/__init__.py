"""Live dispatch beside the broker: the cycles, their journal, and the result."""
