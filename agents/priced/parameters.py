"""The tuning numbers of the search on the MW grid."""

from collections.abc import Sequence
from typing import TypeVar

T = TypeVar("T")


class Parameters:
    """τ is the smoothing parameter of the log-sum-exp. A stride is the distance between the levels offered.

    "More" says what a larger value buys, and at what cost. No value can make a reported schedule invalid.
    """

    # Dual bound: smoothing
    final_smoothing = 0.04  # τ in typical prices of a stride. More: fewer rounds, a looser bound
    smoothing_ratio = 4.0  # τ of one stage over the next. More: a wider start, harder stages
    stages, warm_stages = (
        3,
        2,
    )  # from no prices, and from those of the last pass or cycle. More: safer, slower
    stage_tolerance, final_tolerance = 3.0, 0.5  # decrease left, in τ. More: fewer rounds, worse prices
    balance_tolerance = 10.0  # the same, before any line is checked
    tolerance_prices = 40  # past this many, the stage and dive tolerances grow in step. More: more rounds
    stage_rounds, final_rounds = 12, 24  # most Newton rounds. More: better prices where descent is slow
    sharpening, sharpening_rounds = (
        8,
        3,
    )  # τ's divisor and rounds, for a gap below τ. More: more optima proved
    slope_samples = 33  # of each cost curve, for the typical price. More: a truer scale, a slower survey

    # Dual bound: active constraints
    new_lines = 12  # activated per step at once. More: fewer checks, more lines that never bind
    activation_passes = 30  # most violation checks. More: fewer lines missed, more rounds
    activation_slack = 0.5  # strides of slack below which a line enters. More: fewer passes, more prices
    large_overload = (
        3  # strides by which a new line must be overloaded to repeat a stage. More: fewer repeats
    )
    release_slack = 3  # strides of slack above which an unpriced line leaves. More: fewer re-entries

    # Dual bound: Newton steps
    first_radius = 0.5  # of the trust region, in typical prices. More: faster if the guess is far off
    trial_radii = (1.0, 4.0, 0.25)  # times the last good radius. More trials: fewer, larger rounds
    radius_per_move = 16  # most radius, in lengths of the last step. More: bolder, more failed rounds
    radius_cut = 8  # divides the least trial radius after a failed round. More: safer, shorter steps
    least_radius, most_radius = 1e-3, 1e7  # in τ, and in typical prices. Wider: more stalls and overflow
    secants = 12  # updates kept per block. More: better curvature, a slower root
    secant_decay = 0.7  # per round. More: a longer memory, of staler curvature
    secant_threshold = 0.1  # share of curvature unexplained that adds an update. More: fewer updates
    active_set_iterations = 40  # in one bounded step. More: a more exact step, a slower root
    search_lengths = (1.0, 0.5, 0.2, 0.05, 0.0)  # along a projected step. More: fewer of those iterations
    block_steps = 24  # most steps in a Hessian block, or a window. More: better steps, larger messages
    shorter_blocks = (12, 6, 4, 3, 2, 1)  # tried in turn. More choices: a closer fit to the budget below
    hessian_entries, hessian_steps = 24_000, 12  # in a message, per that many steps. More: fewer rounds
    root_entries = 60_000  # the same, where the root forms the sums. More: fewer rounds, a slower root
    summed_bytes = 2**15  # most in a message before buses answer one by one. More: hides more, sends more

    # Dual bound: proofs of infeasibility
    proof_scale = 100  # radius over the largest price, when seeking one. More: welfare matters less
    proof_sharpness = 10  # that radius times a stride, over τ. More: finer proofs, slower descent
    proof_steps = 48  # tried one by one as the cause. More: a more exact cause, a larger round
    proof_cuts = (0.7, 0.3, 0.1, 0.03, 0.01, 1e-3, 0.0)  # shares of the top price dropped. More: as above

    # Primal recovery: one step's tables
    rows, wide_rows = 300, 400  # kept by a join. More: better schedules; work grows as the square
    retries = (1, 3, 10, 30)  # scale a step's rows, slack and penalty. More: fewer dead ends, more rounds
    most_row_scale, most_penalty_scale = 2, 10  # caps on that scale. More: surer, slower, dearer retries
    first_row_scale = 4  # that cap on the rows while there is no schedule. More: as above
    most_slack, least_slack = 2, 0.5  # aimed for on a line, in τ / price. More: safer rows, dearer ones
    retry_slack = 0.04  # strides of slack that each unit of scale adds. More: as above
    line_spread, balance_spread = 0.02, 0.3  # least deviation assumed, in strides. More: a milder penalty
    line_cell = 0.1  # least width in strides within which rows merge. More: more varied, coarser tables
    least_variance = 1e-6  # caps the penalty on a deviation that nothing can cancel. More: a milder one

    # Primal recovery: dives. A sequence is taken turn by turn
    look_ahead = 8  # steps priced again on a long horizon; at least 2. More: larger messages
    dive_tolerance = 1.0  # decrease left after a step, in τ. More: fewer rounds, worse choices
    dive_rounds, window_rounds, wide_rounds = 4, 2, 1  # most Newton rounds after a step. More: the reverse
    step_tolerance, step_rounds = 0.7, 10  # the same two, for the next step's prices alone, if it has lines
    candidates, wide_candidates = 2, 1  # priced for each schedule kept. More: better choices, more trials
    first_backtracks, later_backtracks = 2, 4  # then one more each turn. More: later to give up a dive
    backtrack_points = 24  # steps whose unused rows are kept. More: deeper backtracking, more memory
    narrow_widths, wide_widths = range(2, 33), (8, 16, 32, 64, 128)  # of beams. More: better, slower
    narrow_variants, window_variants, wide_variants = 4, 8, 16  # per cell. More: varied futures, fewer cells
    narrow_grains, wide_grains = (0.4, 0.0), (0.6, 0.3, 0.0)  # in ramps, cycled. More: variants further apart
    wide_smoothings = (20, 40, 10)  # times the final τ, cycled. More: a wider search, on looser prices
    long_smoothings = (40, 20, 10)  # the same, in long windows
    short_windows, long_windows = range(4, 25), range(7, 27, 2)  # steps freed. More: larger moves, slower
    short_widths, long_widths = (*range(3, 32, 3), 32), (6, 12, 24, 48)  # of their beams. More: as above
    steps_per_overlap = 5  # windows share a step, and one more per this many. More: faster, coarser sweeps

    # Primal recovery: problems of one step
    exact_rows, exact_rows_with_lines = 20_000, 4_000  # More: more optima proved, more memory and time
    exact_lines = 8  # most active lines in such a table. More: more tries, of tables that seldom fit
    exact_shares = (0.04, 0.12, 0.35, 1.0)  # of the gap, tried in turn. More tries: smaller tables

    # Branching
    batches, turns_per_batch = range(2, 17), 4  # nodes split at once. Larger: fewer rounds, more waste
    branching_candidates = 12  # of the widest variance, scored at each bus. More: better branches, slower
    variance_score = 1e-3  # weight of the variance in that score. More: favours wide ranges over dear ones
    branch_tolerance, branch_rounds = 1.0, 4  # as for a stage. More rounds: tighter bounds, fewer nodes
    checked_flows = 4000  # most that a violation check may add to a message. More: tighter bounds

    # Periods of a long horizon
    period_steps, period_growth = 24, 1.25  # in the first sweep, and per sweep. More: tighter, larger trees
    period_branchings = 8  # in each period of the first sweep; it triples. More: tighter bounds, later
    period_gap = 0.5  # share of the gap asked for at which a period is left. More: sooner, more sweeps

    # Sharing the work between moves
    branching_success, primal_success = 0.05, 0.01  # share of the gap to close. More: fewer successes
    success_weight = 0.1  # of a successful move's work. More: less favour to what succeeded
    # Each pair is for a quick search, and for any other
    first_dive_weights = 0.5, 1.5  # of its work, charged to the beams. More: branching and windows go first
    branching_weights = 2, 4  # of its work. More: better schedules, a looser bound

    # Fine grids
    coarse_levels = 100  # per unit and step, above which a coarse pass comes first. More: surer, slower
    most_work, moves_per_level = 20_000, 8  # levels per unit and step; moves that cost as one. More: as above
    refinement = 10  # stride of one pass over the next. More: fewer passes, of more levels
    refining_radius = 3  # in the last pass's strides. More: better schedules, more levels
    widening_gap, congested_widening = 5e-5, 20  # one step is searched wider above this gap. Wider: as above
    restart_refinement, restart_work = 5, 30  # stride and work after a failure. More: surer, slower
    most_valve_points = 200  # offered on a coarse lattice. More: truer coarse costs, more levels

    # Stopping. Work is in rough seconds; `first` is the first schedule's
    default_gap = 2e-4  # More: sooner, with less proved
    quick_gap, quick_work = 1e-4, 2.5  # sought instead, if `first` is at most that. More work: later
    quick_factor, quick_floor = 2.2, 0.2  # but only until factor · first + floor. More: better, later
    hurry = 0.3  # share of the time limit after which any schedule will do. More: better, or none in time
    gap_per_effort = 4e-4  # each such step of gap buys `first` again. More: sooner
    effort_floor = 0.3  # added to `first` for that. More: small problems search longer
    most_effort, refining_effort = 15, 1  # caps on that multiple. More: wide gaps search longer
    work_factor, work_floor = 2, 10  # stop at factor · first, or first + floor if more. More: a smaller gap
    floor_steps = 48  # past this horizon, that floor grows in step. More: long horizons stop sooner
    gap_factor, gap_floor = 10, 60  # factor · first + floor, for --gap or a first schedule. More: later
    coarse_factor, coarse_floor = 3, 2  # the same, for a coarse first schedule. More: later restarts
    stall_factor, stall_floor = 3, 3  # the same, from the work at the last progress. More: more patient
    progress = 0.99  # what the gap must shrink to, as a share. More: slow progress counts too

    # Work: fitted seconds. More for any term: rounds heavy in it count for more, and stop sooner
    bus_work, trial_work, level_work, entry_work, most_entries = 4e-4, 2e-4, 2e-8, 5e-9, 10_000
    join_work, row_work, pair_work, most_rows, buses_per_join = 1e-4, 3e-7, 1e-9, 1000, 4

    # Rounding. More: safer against noise, blind to smaller effects
    equal_welfare = 1e-10  # relative difference within which two schedules tie
    proof_noise = 1e-11  # relative margin by which a proof must hold
    real_margin = 1e-6  # levels by which each of its constraints must fail, to hold off the grid
    hessian_noise = 1e-6  # relative damping, which covers the float32 in messages
    release_gradient = 1e-9  # frees a price from its bound of 0
    binding_gain = 1e-6  # relative gain from dropping a unit's ramps and zones that names it in a cause
    equal_flow = 1e-9  # levels of flow within which rows of an exact table merge


def nth(values: Sequence[T], turn: int) -> T:
    """The last value serves all later turns."""
    return values[min(turn, len(values) - 1)]
