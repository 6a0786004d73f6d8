"""Replays a schedule in a time-domain simulation, as in the paper's section 9.1."""
