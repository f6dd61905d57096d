"""The default method: sweeps, a rounding, and augmentation until the gap is proven."""

from mpcalloc.solve.cardinality import sweeps
from mpcalloc.solve.cardinality.auction import augment, finishes_at_once
from mpcalloc.solve.cardinality.draw import count_loads, draw
from mpcalloc.solve.cardinality.inherit import take_over
from mpcalloc.solve.cardinality.matching import Matching
from mpcalloc.solve.outcome import Outcome
from mpcalloc.solve.placement import Placed


def run(placed: Placed) -> Outcome:
    """Solve a plain problem as its options ask, from the pairs of an older release's checkpoint if there is one."""
    options = placed.options
    matching = Matching(placed.graph, placed.progress)
    if take_over(matching):
        count_loads(matching)
        augment(matching, options.epsilon)
    elif options.fractional:
        _solve_fractionally(matching, options.epsilon, options.iterations)
    else:
        solve(matching, options.epsilon, options.iterations)
    return matching.outcome()


def solve(matching: Matching, epsilon: float, iterations: int | None = None) -> None:
    """Find an integral allocation within the gap. By default, the sweeps stop when they no longer pay."""
    if iterations is None and finishes_at_once(matching, epsilon):
        iterations = 1
    with matching.job.stage("proportional"):
        sweeps.prioritise(matching, iterations)
    draw(matching)
    augment(matching, epsilon)


def _solve_fractionally(matching: Matching, epsilon: float, iterations: int | None) -> None:
    with matching.job.stage("proportional"):
        sweeps.fractional(matching, epsilon, iterations)
    if iterations or matching.proves(epsilon):
        return
    matching.progress.note("the sweeps close the gap too slowly, so augmentation does; every fraction will be 1")
    draw(matching)
    augment(matching, epsilon)
