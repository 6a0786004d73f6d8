"""Random continuous problems, against HiGHS or Clarabel.

Seeds 0 to 299 of `benchmarks/random_continuous.py`: 1 to 14 buses and 1 to 8 steps, with units of 4 kW to
4 GW. They mix islands, links, tied costs, zero and negative prices, fixed and unlimited units, piecewise and
quadratic costs, ramps, storage, shifting, phase shifters, outages and priced breaches. Two in seven have
their lines, ramps or capacity within 1% to 0.01% of the edge of feasibility, on either side. Each is solved
with default settings and every bus in one process. Costs and prices are judged as for the real grids.
"""

from benchmarks.central import central, judged, tally
from benchmarks.findings import Findings, Options, Table
from benchmarks.random_continuous import random_continuous_problem

SEEDS, QUICK_SEEDS = 300, 7


def measure(options: Options) -> Findings:
    problems = map(random_continuous_problem, range(QUICK_SEEDS if options.quick else SEEDS))
    rows = [judged(problem, central(problem), options.time_limit) for problem in problems]
    return Findings([Table("", ("", "count"), tally(rows))], rows)
