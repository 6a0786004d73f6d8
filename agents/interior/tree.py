"""Has moved up a level."""

from deeds.agents.spanning_tree import join_tree

__all__ = ["join_tree"]
