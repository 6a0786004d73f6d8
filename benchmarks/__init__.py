"""Scripts that rebuild the published figures."""
