"""One bus: the pseudo-tree, the three algorithms, tables and their back ends."""
