"""The tests' name for the benchmarks' seeded problems."""

from benchmarks.random_problems import KINDS, TRAITS, random_problem

__all__ = ["KINDS", "TRAITS", "random_problem"]
