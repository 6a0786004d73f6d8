"""What only the root does. It sees sums and tables, and takes every search decision. Start at search.py."""
