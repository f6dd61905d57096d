"""Solve a program from its current prices: by phases of the auction with ever finer steps, or by the finish."""

from mpcalloc.solve.transport import auction, finish, prices
from mpcalloc.solve.transport.bids import FARTHEST
from mpcalloc.solve.transport.program import Program, power_of_two

PHASES = 3  # short ones, which together take about as long as a finish
_SHORT = 48  # steps
_PATIENCE = 512  # steps, after which prices are taken to have far to go
_FINER = 4  # from one phase's step to the next
# A small gap lets the step fall by more, but at most by this factor, since the prices may still be off by a whole step.
_MOST_FINER = 2**16
_COARSER = 16  # after a phase that did not settle
_MUCH_COARSER = 2**12  # the factor by which the step rises if it was too small to correct the prices
_LONGEST_CLIMB = 16  # steps, that a rise of the bonus may be


def solve(program: Program, step: int, phases: int) -> None:
    """Improve the prices in phases, starting from an error of about `step`.

    If the finish fits one machine, it takes over after `phases` short ones.
    """
    if not finish.fits(program):
        return _refine(program, step, _phase(program, step, _PATIENCE))
    for number in range(phases):
        if number:
            step = _next_step(program, step)
        settled = _phase(program, step, _SHORT)
        if program.is_solved():
            return
        if not settled:
            break
    finish.run(program, step)
    _refine(program, step, settled=True)


def _phase(program: Program, step: int, patience: int) -> bool:
    settled = auction.run(program, step, patience)
    if not program.is_solved():
        program.certify()
    return settled


def _refine(program: Program, step: int, settled: bool) -> None:
    """Run phases with ever smaller steps.

    This ends, because a phase that settles at a step of 1 leaves a gap below the grain.
    """
    patience = _PATIENCE
    while not program.is_solved():
        if settled:
            step = _next_step(program, step)
        else:
            step = min(step * _COARSER, program.coarsest_step)
            patience += patience // 2
        settled = _phase(program, step, patience)


def _next_step(program: Program, step: int) -> int:
    """Choose the step after a phase that settled.

    If the flow has too few pairs the bonus rises. Otherwise the step falls, unless it was too small for the prices.
    """
    if program.lacks_pairs() and (rise := prices.raise_bonus(program)):
        return max(step, rise // _LONGEST_CLIMB)
    if _step_was_too_small(program, step):
        return min(step * _MUCH_COARSER, program.coarsest_step)
    finer = max(1, step // _FINER)
    if program.lacks_pairs():
        return finer
    return min(finer, power_of_two(max(1, program.gap(), step // _MOST_FINER)))


def _step_was_too_small(program: Program, step: int) -> bool:
    """Return whether the last phase ended without correcting the prices, because its step was too small.

    One phase can move a price by at most `FARTHEST` steps. If that is enough, a phase that settles leaves a feasible
    flow, whose gap is at most one step for each unit that the edges can carry.
    """
    if not program.is_feasible:
        return True
    return not program.lacks_pairs() and program.gap() > step * max(FARTHEST, 2 * program.graph.total_limit)
