"""Runs on lab machines, over SSH."""
