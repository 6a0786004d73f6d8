"""Primal recovery: valid schedules from the prices."""
