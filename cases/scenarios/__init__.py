"""Draws random experiments on a network."""
