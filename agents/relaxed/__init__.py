"""R-DEEDS (sections 5 and 6 of the paper): DEEDS on a window of steps, with line limits as penalties.

With the limits relaxed, a UTIL table needs one row for each net injection (span.py, chain.py, window.py).
The root picks the row that balances, VALUE messages trace it down, and its flows add up (sweeps.py). The root
then raises the penalties of overloaded lines and lowers the others (penalty.py), repeats, and fixes the
window at its best valid candidate (search.py). Fixed steps are never revisited, so it gives no bound and can
miss a schedule that exists. See docs/method.md.
"""

from deeds.agents.relaxed.sweeps import solve

__all__ = ["solve"]
