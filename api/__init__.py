"""Distributed economic dispatch with demand response."""
