"""Evaluates the part of MATLAB that case files use."""
