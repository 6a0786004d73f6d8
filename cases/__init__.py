"""The problem: types, costs, PTDFs, readers, bundled systems and per-bus views."""
