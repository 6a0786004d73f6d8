"""The problem: types, costs, flow factors, readers, bundled systems and per-bus views."""
