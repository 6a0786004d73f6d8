"""What only the root does: it sees sums and tables, and chooses prices and rows."""
