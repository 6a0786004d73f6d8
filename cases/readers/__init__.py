"""Readers of problem files, MATPOWER cases and other tools' networks."""
