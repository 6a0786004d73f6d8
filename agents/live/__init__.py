"""One bus in live dispatch, where each solve covers a window of the horizon.

A window is an ordinary problem, so every algorithm solves it unchanged. It starts from what was applied, and
ends so that the bus's devices can still meet their later constraints (`window`, with a module for each kind
of device that ties its steps). All that a bus carries on is in its last applied report, which comes back
with each order (`bus`). See docs/live-method.md.
"""
