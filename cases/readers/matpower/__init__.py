"""MATPOWER cases: `.m` files, which are evaluated and never executed, and `.mat` files."""
