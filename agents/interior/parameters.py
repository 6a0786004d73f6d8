"""The tuning numbers of the interior point."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parameters:
    """Prices and powers are relative to the problem's typical price and its total demand."""

    target_gap: float = 1e-9
    """Stop here. Far below `optimal_gap`, because prices converge more slowly than the cost."""
    optimal_gap: float = 1e-6
    """The proved gap up to which a schedule is called optimal."""
    feasibility: float = 1e-9
    feasibility_mw: float = 5e-7
    """The lesser is how far a schedule may miss a constraint. Lower needs more digits than there are."""
    most_iterations: int = 150
    """Of one solve. More only delays the restart of a solve that has stalled."""
    patience: int = 15
    """Iterations without progress before a solve ends. Fewer would end slow solves that recover."""
    restarts: int = 3
    """Fresh solves after one that failed, each with every row found so far."""
    restart_factor: float = 30.0
    """On the first barrier and the elastic price, at each restart. Higher is safer, and less accurate."""

    start_barrier: float = 20.0
    """The first barrier parameter, in typical prices times typical ranges. Higher is safer and slower."""
    warm_barrier: float = 0.5
    """The same from the last cycle's prices. Lower is quicker where they are right, and slower where not."""
    centring_steps: int = 20
    """The most that a port takes alone, at the last cycle's prices. Fewer leaves more to the rounds."""
    step_share: float = 0.995
    """Of the way to the nearest bound. Nearer 1 gains digits faster, and centres worse."""
    entry_centring: float = 0.3
    """The least centring parameter σ when rows have just entered. Lower risks short steps."""
    trusted_step: float = 0.2
    """Below this length of the predictor, Mehrotra's correction is scaled down. Higher is more careful."""
    jammed_step: float = 0.05
    most_centring: float = 10.0
    """After a shorter predictor, the barrier may grow by up to this factor. Higher undoes more progress."""
    schur_shift: float = 1e-14
    """The least that is added to the scaled Schur complement, whose rows may be dependent."""
    primal_regularisation: float = 1e-10
    """Added to each variable's curvature. Higher keeps more digits, and slows the last iterations."""
    dual_regularisation: float = 1e-16
    """The same for the multipliers of a device's equalities, which may be dependent."""
    dual_tolerance: float = 1e-9
    """A reduced cost this small counts as 0 in the bound, on a variable without limits alone."""
    elastic_price: float = 1e5
    """Times the highest price: the cost of breaking a hard row. Higher finds infeasibility later."""
    runaway: float = 0.01
    """The share of that cost at which a price suggests infeasibility. Lower tests feasible problems too."""
    line_priority: float = 1e3
    """When minimising the MW missing: how many MW of shortage are preferred to one of overload."""
    proof_share: float = 1e-3
    """Steps, lines and ramps with less than this share of a proof go unnamed. Lower names more."""

    new_rows_per_step: int = 6
    new_rows: int = 48
    """Rows that may enter in one iteration: the larger counts. More saves iterations, and costs bytes."""
    leaving_slack: float = 0.3
    """The share of its limit that a row must have free to leave. Lower drops rows that then come back."""
    leaving_price: float = 1e-2
    """Nor may its multiplier pass this. Higher drops rows sooner, and disturbs the prices more."""
    summed_bytes: int = 2**16
    """Sums up to this size are always sent as sums. Higher hides more from a parent, and sends more."""
    whole_steps: int = 48
    """Past this horizon, a tied response by port goes in blocks. Lower sends less, and makes more calls."""

    grid_searches: int = 4
    """The most searches of the MW grid in a mixed problem. More can only improve the schedule."""
    grid_parts: int = 10
    """In a search, continuous devices move by this fraction of a level. Finer is better, and slower."""
    branching_gap: float = 1e-3
    """Branch and bound runs while the gap is wider. Lower spends many rounds on the bound alone."""
    most_nodes: int = 60
    bus_nodes: int = 900
    """It solves no more nodes than the first, nor than the second over the number of buses."""
    keen_factor: int = 10
    """On those, with --gap or while there is no schedule. Higher gives up later."""
    nodes_per_rounding: int = 5
    """How often a node's relaxation is rounded and finished. More often finds schedules sooner."""
    hull_vertices: int = 64
    """Of each step's cost, in a relaxed unit. More gives better prices, and more variables."""
    nearby_levels: int = 100
    """How far a continuous device may move in such a search. More finds further valleys, and costs time."""
    watched_loading: float = 0.5
    """The search holds the lines loaded past this share. Lower needs fewer attempts, and sends more."""
    table_time: float = 0.6
    """The share of the time left that a search may take. The rest is for the solve that follows it."""


PARAMETERS = Parameters()
