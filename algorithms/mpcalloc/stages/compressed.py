"""Algorithm 2: B iterations for each phase of sampling and graph exponentiation.

The last iteration is Algorithm 1's, on exact sums, so that the result is feasible. When t is at least the
largest degree, the samples are the whole graph in every phase: the balls are gathered once, and a later
phase only exchanges levels.
"""

import numbers
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import mpcsim
from mpcalloc.stages import proportional as exact
from mpcalloc.stages.graph import Graph, degrees
from mpcalloc.stages.schedule import iterations_for
from mpcalloc.stages.simulate import EVERY_DRAW, simulate
from mpcsim import BallTooLarge, Block, InputError, Rows

WORDS_AN_EDGE, WORDS_AN_ITERATION = 128, 224  # what balls take, for each edge, where neighbourhoods grow linearly
LEAST_WORDS = 512  # a machine's room, for each iteration of a phase, below which no ball is tried
_LONGEST_DEFAULT = 16
_SMALL_DEGREE = 8  # up to here the default t takes every neighbour
_MAX_DRAWS = 63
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
    observe
        Called with each table of samples and the iterations that it serves. `simulate.py` gives its columns.
    """
    planned = exact.planned_iterations(graph, step, iterations, arboricity, long)
    check_phase(phase_length, samples)
    job, done, guess = graph.job, 0, 1
    with job.stage("compressed"):
        job.compute(exact.start, "capacity")
        phases = _Phases(graph, step, phase_length, samples, observe)
        while True:
            target = planned or iterations_for(2 ** (guess**2), step)
            phases.run(target - done - 1)
            with job.stage("exact"):
                exact.iterate(graph, step, "capacity")
            done = target
            if planned or exact.terminated(graph, step, done) or 2 ** (guess**2) > graph.edges:
                break
            job.note(f"the termination test failed at √log λ = {guess}, so the guess doubles", guess=2 * guess)
            guess *= 2
        phases.drop_balls()
        if planned is None and epsilon is not None:
            done = exact.close_gap(graph, step, epsilon, done)
    exact.conclude(graph, done, "compressed")
    return done


def check_phase(phase_length: int | None, samples: int | None) -> None:
    for flag, value in (("--phase-length", phase_length), ("--samples", samples)):
        if value is not None and (not isinstance(value, numbers.Integral) or value < 1):
            raise InputError(f"{flag} must be a whole number of at least 1, not {value!r}")


@dataclass
class _Phases:
    graph: Graph
    step: float
    given_length: int | None
    given_samples: int | None
    observe: Callable[[mpcsim.Table, int], None] | None
    kept: mpcsim.Groups | None = None  # the routes between the kept balls' rows and their right ends

    def __post_init__(self) -> None:
        graph, job = self.graph, self.graph.job
        graph.by_left.reduce(None, "count", "degree")
        graph.by_right.reduce(None, "count", "degree")
        self.degree = max(1, int(mpcsim.total(job, _largest_degree, op="max")))
        room = (job.machines * job.words // max(graph.edges, 1) - WORDS_AN_EDGE) // WORDS_AN_ITERATION
        length = self.given_length or max(1, min(room, job.words // LEAST_WORDS, _LONGEST_DEFAULT))
        estimate = f"going by {job.machines * job.words // max(graph.edges, 1):,} words an edge and S = {job.words:,}"
        self._choose(length, "as given" if self.given_length else estimate)

    def _choose(self, length: int, why: str) -> None:
        sampling = length > 1 and self.degree > _SMALL_DEGREE
        self.length, self.samples = length, self.given_samples or (1 if sampling else self.degree)
        self.whole = self.samples >= self.degree
        if length > _MAX_DRAWS and not self.whole:
            raise InputError(f"--phase-length is at most {_MAX_DRAWS} unless --samples is at least {self.degree}")
        text = f"B = {length}, {why}" if length > 1 or self.given_length else f"only B = 1 fits the budget ({why})"
        how = "as given" if self.given_samples else "every neighbour" if self.whole else "one for each level"
        plain = "; nothing is compressed, and these are Algorithm 1's rounds" if length == 1 and self.whole else ""
        self.graph.note(f"{text}; t = {self.samples}, {how}{plain}", phase_length=length, samples=self.samples)

    def run(self, iterations: int) -> None:
        """Advance the column `level` of the right vertices by these many iterations."""
        job, fresh = self.graph.job, False
        if self.kept and iterations:
            self._refresh_kept_levels()
        while iterations:
            length = min(self.length, iterations)
            if self.length == 1 and self.whole:
                exact.iterate(self.graph, self.step, "capacity")
            elif not self.kept and not (fresh := self._gather(length)):
                continue
            else:
                if not fresh:
                    self._exchange_levels()
                job.compute(simulate, self.step, length)
                job.note(f"simulated {length} iterations", simulated=length)
                if not self.kept or length == iterations:
                    self._write_back()
            iterations, fresh = iterations - length, False

    def _gather(self, length: int) -> bool:
        """Sample and gather the balls. Returns False, having lowered B, if a B that we chose does not fit."""
        job, length = self.graph.job, self.length if self.whole else length
        try:
            self._require_room()
            reads = self._sample(length)
            job.compute(_list_centres)
            balls = mpcsim.exponentiate(reads, "reader", "read", 2 * length, centres=job.table("centres"))
        except BallTooLarge as refusal:
            job.compute(_drop_samples)
            fits = refusal.radius // 2
            if self.given_length or (not fits and self.given_samples):
                advice = f"--phase-length {fits} would fit" if fits else "no phase fits"
                refusal.args = (f"Algorithm 2 with B = {self.length} and t = {self.samples}: {advice}; {refusal}",)
                raise
            self._choose(max(fits, 1), f"from round {job.rounds:,} on, as B = {length} takes {refusal.words:,} words")
            return False
        if self.observe:
            self.observe(reads, length)
        job.compute(_drop_samples)
        if self.whole and self._has_room_to_keep():
            job.compute(_name_right_ends)
            self.kept = mpcsim.Groups(balls, "end", name="ends")
            balls.drop("end")
        elif self.whole and _NOT_KEPT not in self.graph.notes:
            self.graph.note(_NOT_KEPT)
        return True

    def _require_room(self) -> None:
        """Each edge becomes two rows of ten words, and sorting wants the machines half empty."""
        job = self.graph.job
        words = int(mpcsim.total(job, _stored_with, "edges", 24, op="max"))
        if 2 * words > job.words:
            message = f"sampling would need {2 * words:,} words of {job.words:,}; raise --words or --machines"
            raise BallTooLarge(message, words=2 * words, budget=job.words)

    def _has_room_to_keep(self) -> bool:
        job = self.graph.job
        return 4 * int(mpcsim.total(job, _stored_with, "balls", 10, op="max")) <= 3 * job.words

    def _sample(self, length: int) -> mpcsim.Table:
        """Each vertex groups its neighbours by level, and draws t of each group for each iteration."""
        graph, job = self.graph, self.graph.job
        with job.stage("sample"):
            exact.share(graph, self.step)
            for column in ("right", "level", "capacity"):
                graph.by_right.spread(column)
        job.compute(_list_reads, self.step)
        reads = job.table("reads")
        if not self.whole:
            mpcsim.sample(reads, "reader", "group", size=self.samples, draws=length)
        job.compute(_keep_drawn, self.samples)
        with job.stage("sample"):
            mpcsim.balance(reads)
        return reads

    def _exchange_levels(self) -> None:
        assert self.kept is not None
        with self.graph.job.stage("levels"):
            self.graph.job.compute(_own_levels)
            self.kept.reduce("level", "max", "level", 1)
            self.kept.spread("level")

    def _refresh_kept_levels(self) -> None:
        """The exact iteration moved the levels, so the centres fetch theirs again."""
        job = self.graph.job
        job.compute(_list_results)
        mpcsim.search(job.table("results"), "right", self.graph.by_right.keys, "right", level="level")
        job.compute(_take_levels)

    def _write_back(self) -> None:
        job = self.graph.job
        job.compute(_list_results)
        if not self.kept:
            job.table("balls").drop()
        mpcsim.search(self.graph.by_right.keys, "right", job.table("results"), "right", exact=True, new="level")
        job.compute(_keep_levels)

    def drop_balls(self) -> None:
        if self.kept:
            self.kept.drop()
            self.graph.job.table("balls").drop()


def _largest_degree(block: Block) -> np.ndarray:
    largest = np.zeros(block.count, np.int64)
    for side in (block["left"], block["right"]):
        np.maximum.at(largest, side.owners(), side.pop("degree"))
    return largest


def _stored_with(block: Block, table: str, words_a_row: int) -> np.ndarray:
    return block.stored() + block[table].counts * words_a_row


def _list_reads(block: Block, step: float) -> None:
    edges, left = block["edges"], block["left"]
    left_level = left.pop("top") + np.ceil(np.log(np.maximum(left.pop("sum"), 1)) / np.log1p(step) - 1e-9)
    edges["left"] = np.repeat(left["left"].astype(np.uint32) * 2 + 1, degrees(block))
    edges["left_level"] = np.repeat(left_level.astype(np.int32), degrees(block))
    columns = ("left", "left_level", "right", "level", "capacity")
    live = edges.select(edges["capacity"] > 0, *columns)
    edges.drop("x", *columns)
    u, v = live["left"], live["right"].astype(np.uint32) * 2
    both = {"level": live["level"], "capacity": live["capacity"]}
    block["reads"] = mpcsim.stacked(
        Rows(live.offsets, {"reader": u, "read": v, "group": live["level"], **both}),
        Rows(live.offsets, {"reader": v, "read": u, "group": live["left_level"], **both}),
    )


def _keep_drawn(block: Block, samples: int) -> None:
    """A sampled row stands for its own group: its weight is the group's size over the sample's."""
    reads = block["reads"]
    reads.drop("group")
    if "drawn" in reads:
        reads["weight"] = np.maximum(reads.pop("group_size") / samples, 1)
        block["reads"] = reads.select(reads["drawn"] != 0, *reads)
    else:
        reads["drawn"], reads["weight"] = np.full(len(reads), EVERY_DRAW, np.int8), np.ones(len(reads), np.float32)


def _list_centres(block: Block) -> None:
    right = block["right"].select(mpcsim.owned(block, "right"), "right")
    block["centres"] = Rows(right.offsets, {"vertex": right["right"].astype(np.int64) * 2})


def _drop_samples(block: Block) -> None:
    block.drop("reads", "centres")


def _name_right_ends(block: Block) -> None:
    balls = block["balls"]
    balls["end"] = np.where(balls["reader"] % 2, balls["read"], balls["reader"])


def _own_levels(block: Block) -> None:
    block["balls"]["level"][~_first_of_centres(block["balls"])] = exact.ASIDE


def _first_of_centres(balls: Rows) -> np.ndarray:
    """A mask of one row that each centre reads. A ball's rows lie together."""
    own, mask = np.flatnonzero(balls["hop"] == 1), np.zeros(len(balls), bool)
    mask[own[np.diff(balls["centre"][own], prepend=-1) != 0]] = True
    return mask


def _list_results(block: Block) -> None:
    results = block["results"] = block["balls"].select(_first_of_centres(block["balls"]), "centre", "level")
    results["right"] = (results.pop("centre") // 2).astype(np.int32)


def _take_levels(block: Block) -> None:
    block["balls"]["level"][_first_of_centres(block["balls"])] = block.tables.pop("results")["level"]


def _keep_levels(block: Block) -> None:
    right = block["right"]
    right["level"] = np.where(right.pop("found"), right.pop("new"), right["level"])
    block.drop("results")
