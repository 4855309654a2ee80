"""The tuned numbers that the parts of the search share. Others are at the top of their files.

The first group says what a result claims. The others decide only how soon the bracket closes.

Work is counted, not timed, so that a search repeats. Its unit is roughly a microsecond.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchSettings:
    """The settings, by the part of the search that reads them."""

    # The gap at which the search stops, unless the user sets one.
    probability_gap: float = 0.005
    relative_probability_gap: float = 0.05  # of the smaller of P and 1 − P
    least_probability_gap: float = 1e-9
    relative_cost_gap: float = 0.001
    least_cost_gap: float = 1e-6  # for costs near 0,
    least_cost_gap_of_range: float = 1e-7  # or this share of the cost's range if that is less
    used_gap: float = 0.998  # the share of the gap that boxes are closed to
    padding: float = 5e-13  # by which claims are weakened, since C libraries round differently
    confidence: float = 0.999  # of all sampled bounds of one search together

    # The branch and bound.
    largest_batch: int = 16  # of boxes, which are bounded side by side
    boxes_per_batch_member: int = 4  # a batch grows with the tree, so that early work is not wasted
    most_boxes: int = 400_000  # about 1 GB
    narrowest_range: float = 1e-14  # relative to its ends: floats resolve little more
    deepest_range: float = 1e-18  # relative to the decision's whole range
    inherited_cuts: int = 24  # that a box keeps, beyond those that its bound rests on
    passes: int = 24  # of the quick methods over one box
    useful_gain: float = 0.03  # of the way to the cutoff, which a pass must gain to be repeated
    most_tightened_axes: int = 24  # each takes two linear programs
    useful_shrinkage: float = 0.15  # of a range, which tightening must remove to repay its boxes
    tightening_margin: float = 1e-5  # of a range, so that what is cut off closes despite rounding
    idle_cut_weight: float = 0.1  # in the branching score, of a cut that the bound does not use
    broken_cut_weight: float = 10.0  # the same, while the linear optimum violates a constraint
    width_weight: float = 0.02  # in that score, of a range's width, so that none is neglected
    longest_pause: int = 8  # generations of boxes for which a fruitless method is left out

    # Infinite ranges. The three limits must increase.
    outward_step: float = 4.0  # times its scale, where such a range is split
    farthest_tightening: float = 1e6  # times its scale: beyond, the linear program found no end
    runaway: float = 1e12  # an open box that starts this far out shows that there is no end
    farthest_split: float = 1e15

    # The work that one method may spend on one box.
    first_budget: float = 3e4
    budget_growth: float = 4.0  # each time that a box asks for more
    largest_budget: float = 4e7
    unsplit_budget: float = 1.6e6  # for a box that cannot be split: some methods start only there
    overdraft: float = 30.0  # times a budget may be spent, if that is forecast to be enough
    usual_overdraft: float = 10.0  # times its budget, which a box that asked for more will take
    box_overhead: float = 2e3  # the work of the linear programs and of Python

    # Cells.
    most_cell_floats: int = 55_000_000  # in one partition: 440 MB, and twice that while it grows
    first_cells: int = 48  # fewer say little
    halved_above_mean: float = 0.6  # a cell is halved if its looseness is this much of the mean
    many_cells: int = 50_000  # beyond this, overshooting costs more than another round
    halved_among_many: float = 1.2  # `halved_above_mean`, with more than `many_cells`
    negligible_looseness: float = 0.002  # the share of the tolerance that one round may give up
    work_per_cell: float = 1.0
    work_per_operation: float = 0.05  # for each cell
    work_share_per_axis: float = 0.25  # by which each axis adds to the work of a cell
    work_per_round: float = 300.0  # of halving cells, or for one linear program
    selective_cells: int = 192  # with fewer cells, more of them are halved in a round
    upper_share: float = 0.5  # of the cells' looseness, which is taken to be the upper bound's
    minor_share: float = 0.25  # the cells' or the box's looseness is minor below this ratio
    finest_share_of_gap: float = 0.15  # below this looseness, splitting the box gains more
    centring_loss: float = 0.05  # of the risk: what centring a range may add at the best decision

    # Refinement has stalled if `stall_growth` times the cells leave `stall_ratio` of the gap, or if
    # halving cells can remove less than `least_reducible` of it.
    stall_growth: float = 4.0
    stall_ratio: float = 0.85
    least_reducible: float = 0.01
    stall_cells: int = 400  # in one dimension, before which the first test is not made
    stall_cells_per_axis: int = 8  # multiplies those cells for each further dimension

    # Tables and convolutions.
    tail_share: float = 0.01  # of the tolerance, for all that lies beyond the reach
    reaches: tuple[float, ...] = (4.0, 4.5, 5.0, 5.5, 6.0, 6.5, 7.0, 7.9, 10.0, 15.0, 22.0, 31.0)
    table_share: float = 0.05  # of the tolerance, for each step of a table's grid
    first_reach: float = 6.0  # of a first attempt, which may be all that is needed
    first_bits: int = 10
    coarse_cells: int = 10_000  # beyond this many, the tables are made as fine as the gap needs
    fewest_bits: int = 7  # a table's grid has the step 2^-bits
    most_bits: int = 15
    fewest_bins: int = 512  # of a convolution
    most_bins: int = 32768
    bins_growth: int = 4  # after a stall
    most_new_bits: int = 3  # likewise
    longest_fine_reach: float = 8.0  # each doubling of the reach beyond this takes a bit away
    work_per_bin: float = 1.5  # for each term
    work_per_product: float = 3e-4  # in a convolution
    plain_axes: int = 3  # up to this many, cells alone are tried first
    most_plain_axes: int = 10  # beyond this many, only convolution is tried

    # Decisions.
    decision_share: float = 0.25  # of the gap, which a decision's own proof may use up
    refined_decision_share: float = 0.25  # of that share, which further work on it aims at
    decision_work: float = 0.3  # the share of all work that goes to decisions, while it can help
    first_proof_budget: float = 4e5  # for one probability at one decision
    single_box_work: float = 0.1  # without decisions: the share that goes to the one box, at least
    first_search_work: float = 9e5  # on boxes, before a second local search. It then doubles
    work_of_local_search: float = 2e5  # at an effort of 1
    repeated_effort: float = 0.5  # of every second local search. The others only polish
    work_of_chance_search: float = 8e5  # that an effort of 1 adds under chance constraints
    rounded_points: int = 4  # optima of boxes that are tried in a round, with integer decisions
    fewest_samples: int = 1024  # for a sampled bound
    sample_growth: float = 1.5  # a sampled bound is renewed only with this many times the points
    work_per_plain_operation: float = 0.001  # for each sampled point
    member_samples: int = 1 << 14  # to find the members of an event that matter at a decision
    first_back_off: float = 0.02  # of the allowed risk, by which a cost's first decision is safer
    least_back_off: float = 1e-9  # likewise: the laws' CDFs are trusted no further
    back_off_rounds: int = 6  # of correcting those margins
    cone_margins: tuple[float, ...] = (1e-8, 1e-6, 1e-4)  # added to reliability indices in turn
    ratio_tolerance: float = 1e-6  # of the reliability index that a cone program maximises
    snapping_denominators: tuple[int, ...] = (1000, 1_000_000)  # where floats are infeasible
    accurate_bracket: float = 0.06  # a bracket this narrow, relatively, needs no sampled estimate
    accurate_hits: int = 10_000  # of the rarer outcome, with which a sample is accurate to 1%
    coarsest_risk_share: float = 0.01  # a box's bound on a risk is never asked to be coarser

    # Reports.
    checkpoint_seconds: float = 15.0
    least_seconds: float = 0.3  # for a first decision, whatever the limit


SETTINGS = SearchSettings()
