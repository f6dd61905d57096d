"""Algorithm 2 as a whole: the choice of B and t, the phases, and the guess of the arboricity.

The last iteration is Algorithm 1's, on exact sums, so that the result is feasible. When t is at least the
largest degree, the samples are the whole graph in every phase: the balls are gathered once, and a later
phase only exchanges levels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import mpcsim
from mpcalloc.model.options import check_phase
from mpcalloc.paper import algorithm1, algorithm2, stopping
from mpcalloc.paper.graph import Graph
from mpcalloc.paper.schedule import iterations_for
from mpcalloc.solve.sizing import BALL_WORDS, BALL_WORDS_AN_ITERATION, LEAST_BALL_ROOM
from mpcsim import BallTooLarge, Block, InputError
from mpcsim.graph import Balls, Bipartite

_LONGEST_DEFAULT = 16
_SMALL_DEGREE = 8  # up to here the default t takes every neighbour
_MAX_DRAWS = 63
# The rounds of each operation, as a multiple of those of one exact iteration. They are from docs/experiments.md.
_COST_TO_GATHER = 60  # whole balls, once
_COST_TO_SHARE = 1.5  # the levels, after each phase on whole balls
_COST_TO_SAMPLE = 20  # and gather, in each phase
_COST_TO_DOUBLE = 2.4
_WORDS_TO_SAMPLE = 24  # an edge has its samples, and becomes two rows of them
_NOT_KEPT = (
    "the balls fit, but with no room to keep them, so each phase gathers them again; more --words would save that"
)


def compressed(
    graph: Graph,
    step: float,
    *,
    iterations: int | None = None,
    arboricity: float | None = None,
    long: bool = False,
    phase_length: int | None = None,
    samples: int | None = None,
    fewest_rounds: bool = False,
    epsilon: float | None = None,
    observe: Callable[[mpcsim.Table, int], None] | None = None,
) -> int:
    """Algorithm 2. Leaves a fractional allocation, and returns τ.

    Parameters
    ----------
    step, iterations, arboricity, long, epsilon
        As for `proportional`. With no stopping rule, √log λ is guessed as 1, 2, 4, ... until the
        termination test passes.
    phase_length, samples
        B and t. One that is given is honoured, or `mpcsim.BallTooLarge` is raised. Otherwise they are chosen
        to fit the budget, and the log has a note of each choice.
    fewest_rounds
        Whether to choose B = 1, with exact sums, where longer phases are predicted to take more rounds.
    observe
        Called with each table of samples and the iterations that it serves. A row says that `reader` reads `read`, with
        `weight`, in the iterations whose bits are in `drawn`. Right vertex v is 2v and left vertex u is 2u + 1, and
        `level` and `capacity` are those of the right end.
    """
    planned = stopping.planned_iterations(graph, step, iterations, arboricity, long)
    check_phase(phase_length, samples)
    job = graph.job
    done = 0
    guess = 1
    graph.by_left.keys.drop("mate")
    with graph.columns() as g:
        with job.stage("compressed"):
            algorithm1.start(g)
            phases = _Phases(graph, g, step, phase_length, samples, fewest_rounds, observe)
            while True:
                target = planned or iterations_for(2 ** (guess**2), step)
                phases.run(target - done - 1)
                with job.stage("exact"):
                    algorithm1.iterate(g, step)
                done = target
                if planned or stopping.terminated(graph, g, step, done) or 2 ** (guess**2) > graph.edges:
                    break
                job.note(f"the termination test failed at √log λ = {guess}, so the guess doubles", guess=2 * guess)
                guess *= 2
            if phases.kept:
                phases.kept.close()
            if planned is None and epsilon is not None:
                done = stopping.close_gap(graph, g, step, epsilon, done, lambda _: algorithm1.iterate(g, step))
        stopping.conclude(graph, g, done, "compressed")
    return done


@dataclass
class _Phases:
    graph: Graph
    g: Bipartite
    step: float
    given_length: int | None
    given_samples: int | None
    fewest_rounds: bool
    observe: Callable[[mpcsim.Table, int], None] | None
    kept: Balls | None = None

    def __post_init__(self) -> None:
        job = self.graph.job
        graph = self.graph
        self.degree = max(1, -(-graph.edges // max(1, min(graph.lefts, graph.rights))))
        if not self.given_samples or self.given_samples >= self.degree or (self.given_length or 0) > _MAX_DRAWS:
            for side in (self.g.left, self.g.right):  # the mean does not show that t is below the largest
                side.sum(degree=1)
                self.degree = max(self.degree, side.total("degree", "max") or 0)
                side.drop("degree")
        words_an_edge = job.machines * job.words // max(self.graph.edges, 1)
        room = (words_an_edge - BALL_WORDS) // BALL_WORDS_AN_ITERATION
        self.longest = max(1, min(room, job.words // LEAST_BALL_ROOM, _LONGEST_DEFAULT))
        self.why_longest = f"going by {words_an_edge:,} words an edge and S = {job.words:,}"
        self.length = 0
        if self.given_length:
            self._choose(self.given_length, f"B = {self.given_length}, as given")

    def _plan(self, iterations: int) -> None:
        """Choose the longest B that fits, unless exact iterations are predicted to take fewer rounds."""
        if self.given_length or self.kept:
            return
        if self.longest == 1:
            length = 1
            why = f"only B = 1 fits the budget ({self.why_longest})"
        elif self.given_samples or not self.fewest_rounds or self._predicted_cost(iterations) < iterations:
            length = self.longest
            why = f"B = {length}, {self.why_longest}"
        else:
            length = 1
            why = f"B = 1, since B = {self.longest} would take more rounds for {iterations:,} iterations"
        if length != self.length:
            self._choose(length, why)

    def _predicted_cost(self, iterations: int) -> float:
        """Return the rounds that the longest phases would take, as a multiple of those of one exact iteration."""
        phases = math.ceil(iterations / self.longest)
        if self.degree > _SMALL_DEGREE:
            return phases * (_COST_TO_SAMPLE + _COST_TO_DOUBLE * math.log2(self.longest))
        return _COST_TO_GATHER + phases * _COST_TO_SHARE

    def _choose(self, length: int, why: str) -> None:
        sampling = length > 1 and self.degree > _SMALL_DEGREE
        self.length = length
        self.samples = self.given_samples or (1 if sampling else self.degree)
        self.whole = self.samples >= self.degree
        if length > _MAX_DRAWS and not self.whole:
            raise InputError(f"--phase-length is at most {_MAX_DRAWS} unless --samples is at least {self.degree}")
        how = "as given" if self.given_samples else "every neighbour" if self.whole else "one for each level"
        plain = "; nothing is compressed, and these are Algorithm 1's rounds" if length == 1 and self.whole else ""
        self.graph.note(f"{why}; t = {self.samples}, {how}{plain}", phase_length=length, samples=self.samples)

    def run(self, iterations: int) -> None:
        """Advance the column `level` of the right vertices by these many iterations."""
        if self.kept and iterations:
            self.kept.pull("level")  # the exact iteration moved them
        self._plan(iterations)
        while iterations:
            length = min(self.length, iterations)
            if self.length == 1 and self.whole:
                algorithm1.iterate(self.g, self.step)
            elif not self._run_phase(length, is_last=length == iterations):
                length = 0
            iterations -= length
            if self.longest < self.length:
                self._plan(iterations)

    def _run_phase(self, length: int, is_last: bool) -> bool:
        """Run one phase. If a B that was chosen automatically does not fit, lower it and return False."""
        vertices = max(self.graph.lefts, self.graph.rights)
        advise = bool(self.given_length)
        if self.whole:
            phase = algorithm2.Phase(self.g, self.step, self.length, None, vertices, advise)
        else:
            phase = algorithm2.Phase(self.g, self.step, length, self.samples, vertices, advise)
        try:
            balls = self.kept or self._gather(phase)
        except BallTooLarge as refusal:
            self.g.right.drop("settled", "drift")
            self._lower(refusal, phase.length)
            return False
        for iteration in range(length):
            phase.simulate(balls, iteration)
        self.graph.job.note(f"simulated {length} iterations", simulated=length)
        if not self.kept:
            balls.close("level")
        elif is_last:
            balls.push("level")
        else:
            balls.share("level")
        if not self.whole:
            phase.move_settled()
        return True

    def _lower(self, refusal: BallTooLarge, length: int) -> None:
        fits = refusal.radius // 2
        if self.given_length or (not fits and self.given_samples):
            advice = f"try --phase-length {fits}" if fits else "no phase fits"
            refusal.args = (f"Algorithm 2 with B = {self.length} and t = {self.samples}: {advice}; {refusal.args[0]}",)
            raise refusal
        self.longest = max(fits, 1)
        self.why_longest = f"from round {self.graph.job.rounds:,} on, as B = {length} takes {refusal.words:,} words"

    def _gather(self, phase: algorithm2.Phase) -> Balls:
        job = self.graph.job
        if 2 * (words := self._words_to_sample) > job.words:  # sorting wants the machines half empty
            message = f"sampling would need {2 * words:,} words of {job.words:,}; raise --words or --machines"
            raise BallTooLarge(message, words=2 * words, budget=job.words)
        if phase.samples is not None:
            phase.sample(phase.samples)
        reads = self._list_samples() if self.observe else None
        try:
            balls = phase.gather()
            if self.observe and reads:
                self.observe(reads, phase.length)
        finally:
            if reads:
                reads.drop()
        if self.whole and 3 * self._fullest(0) <= job.words:
            self.kept = balls
        elif self.whole and self.fewest_rounds and not (self.given_length or self.given_samples):
            self.longest = 1
            self.why_longest = "there is no room to keep the balls"
        elif self.whole and _NOT_KEPT not in self.graph.notes:
            self.graph.note(_NOT_KEPT)
        return balls

    @cached_property
    def _words_to_sample(self) -> int:
        """The words that the fullest machine needs for sampling, which are the same before every phase."""
        return self._fullest(_WORDS_TO_SAMPLE)

    def _fullest(self, words_an_edge: int) -> int:
        return int(mpcsim.total(self.graph.job, _stored_with, words_an_edge, op="max"))

    def _list_samples(self) -> mpcsim.Table:
        ends = {"left": lambda e: 2 * e.left.id + 1, "right": lambda e: 2 * e.right.id}
        for end, other in (("left", "right"), ("right", "left")):
            drawn, weight = (-1, 1.0) if self.whole else (f"{end}_drawn", f"{end}_weight")
            columns = {"level": lambda e: e.right.level, "capacity": lambda e: e.right.capacity}
            columns |= {"reader": ends[end], "read": ends[other]}
            self.g.edges.table(
                f"by_{end}", algorithm2.live if self.whole else drawn, drawn=drawn, weight=weight, **columns
            )
        self.graph.job.compute(_stack_samples)
        return self.graph.job.table("reads")


def _stored_with(block: Block, words_an_edge: int) -> np.ndarray:
    return block.stored() + block["edges"].counts * words_an_edge


def _stack_samples(block: Block) -> None:
    block["reads"] = mpcsim.stacked(block.tables.pop("by_left"), block.tables.pop("by_right"))
