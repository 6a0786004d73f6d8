"""What only the root does: it holds the coupling constraints, solves for prices, and takes every decision."""
