"""Small problems with random rules, and their optima by SciPy's integer programming."""

import dataclasses
from collections import defaultdict

import numpy as np
import pandas
from scipy.optimize import Bounds, LinearConstraint, milp


@dataclasses.dataclass
class Case:
    """Ids are text. `scores` is by edge, where higher is better, and may be None."""

    edges: list
    scores: list | None
    is_cost: bool
    objective: str
    capacities: dict
    demands: dict
    rules: dict  # keywords of `allocate`

    def keywords(self):
        scores = {}
        if self.scores is not None:
            scores = {"cost": [-score for score in self.scores]} if self.is_cost else {"weight": self.scores}
        return {
            "capacities": self.capacities,
            "demands": self.demands,
            "objective": self.objective,
            **scores,
            **self.rules,
        }

    def graph(self):
        return tuple(np.array([edge[end] for edge in self.edges], object) for end in (0, 1))

    @property
    def sign(self):
        return -1 if self.is_cost else 1

    def write(self, folder):
        """As files. Returns the arguments that read them."""
        frame = pandas.DataFrame(self.edges, columns=["left", "right"])
        flags = ["--objective", self.objective]
        if self.scores is not None:
            frame["score"] = self.sign * np.array(self.scores)
            flags += ["--cost" if self.is_cost else "--weight", "score"]
        frame.to_csv(folder / "edges.csv", index=False)
        for name, given in {"capacities": self.capacities, "demands": self.demands, **self.rules}.items():
            if isinstance(given, dict | list):
                rows = list(given.items()) if isinstance(given, dict) else given
                pandas.DataFrame(rows, columns=HEADERS[name].split(",")).to_csv(folder / f"{name}.csv", index=False)
                given = folder / f"{name}.csv"
            flags += [f"--{name.replace('_', '-')}", given]
        return folder / "edges.csv", *flags


HEADERS = {
    "capacities": "right,capacity",
    "demands": "left,demand",
    "minimums": "right,minimum",
    "minimum_demands": "left,minimum",
    "groups": "right,group",
    "group_capacities": "group,capacity",
    "clashes": "right,period",
    "kinds": "left,kind",
    **dict.fromkeys(["require", "forbid", "previous"], "left,right"),
}


def some(rng, items, share):
    return [item for item in items if rng.random() < share]


def often(rng):
    return rng.random() < 0.4


def random_case(seed, most=12):
    rng = np.random.default_rng(seed)
    lefts = [f"u{u}" for u in range(rng.integers(1, most))]
    rights = [f"v{v}" for v in range(rng.integers(1, 2 + most // 2))]
    all_pairs = [(u, v) for u in lefts for v in rights]
    edges = some(rng, all_pairs, rng.choice([0.3, 0.6, 0.9])) or [(lefts[0], rights[0])]
    lefts = sorted({u for u, _ in edges})
    low, high = [(-3, 0), (1, 100), (-5, 6), (0, 0)][rng.integers(4)]
    scores = rng.integers(low, high, len(edges)).tolist() if high > low else None
    capacities = {v: int(rng.choice([0, 1, 2, 3, 5, 2**40], p=[0.04, 0.2, 0.3, 0.26, 0.15, 0.05])) for v in rights}
    demands = (
        {u: int(rng.integers(0 if rng.random() < 0.1 else 1, 4)) for u in lefts}
        if rng.random() < 0.6
        else dict.fromkeys(lefts, 1)
    )
    rules = random_rules(rng, edges, lefts, capacities)
    objective = "size" if scores is None else str(rng.choice(["size", "weight", "worst"]))
    return Case(edges, scores, scores is not None and often(rng), objective, capacities, demands, rules)


def with_minimum_demands(case, seed):
    rng = np.random.default_rng([seed, 1])
    lefts = some(rng, case.demands, rng.choice([0.2, 0.6, 1]))
    least = {u: min(case.demands[u], int(rng.choice([0, 1, 2], p=[0.15, 0.7, 0.15]))) for u in lefts}
    return dataclasses.replace(case, rules=case.rules | {"minimum_demands": least})


def random_rules(rng, edges, lefts, capacities):
    rights = list(capacities)
    rules = {}
    if often(rng):
        rules["minimums"] = {v: min(capacities[v], int(rng.integers(3))) for v in some(rng, rights, 0.6)}
    if often(rng):
        rules["require"] = some(rng, edges, 1.5 / len(edges))
    if often(rng):
        rules["forbid"] = [edge for edge in some(rng, edges, 0.2) if edge not in rules.get("require", ())]
    if often(rng):
        rules["groups"] = {v: f"g{rng.integers(3)}" for v in some(rng, rights, 0.8)}
        groups = sorted(set(rules["groups"].values()))
        rules["group_capacities"] = {g: int(rng.integers(6)) for g in some(rng, groups, 0.8)}
    if often(rng):
        rules["clashes"] = {v: f"p{rng.integers(3)}" for v in some(rng, rights, 0.8)}
    if often(rng):
        rules["kinds"] = {u: f"k{rng.integers(3)}" for u in some(rng, lefts, 0.8)}
        rules["kind_limit"] = int(rng.choice([0, 1, 2], p=[0.05, 0.6, 0.35]))
    if rng.random() < 0.25:
        rules["previous"] = some(rng, edges, 0.3)
        if often(rng):
            rules["move_cost"] = float(rng.choice([0.5, 2, 30]))
    return rules


def limits(case):
    """Rows of (edges, least, most)."""
    rules = case.rules
    sets = defaultdict(list)
    bounds = {}
    for edge, (u, v) in enumerate(case.edges):
        own = {("left", u): (rules.get("minimum_demands", {}).get(u, 0), case.demands[u])}
        if group := rules.get("groups", {}).get(v):
            own["group", group] = 0, rules["group_capacities"].get(group, np.inf)
        if period := rules.get("clashes", {}).get(v):
            own["period", u, period] = 0, 1
        if kind := rules.get("kinds", {}).get(u):
            own["kind", v, kind] = 0, rules["kind_limit"]
        own["edge", edge] = int((u, v) in rules.get("require", ())), int((u, v) not in rules.get("forbid", ()))
        for key in (*own, ("right", v)):
            sets[key].append(edge)
        bounds |= own
    for v, capacity in case.capacities.items():
        bounds["right", v] = rules.get("minimums", {}).get(v, 0), capacity
    return [(sets[key], *bounds[key]) for key in bounds]


def is_feasible(case, chosen):
    return all(least <= chosen[edges].sum() <= most for edges, least, most in limits(case))


def solved(case, value, allowed=None, size=None):
    """A mask of the edges that maximise a value, or None."""
    count = len(case.edges)
    rows = limits(case) + ([] if size is None else [(list(range(count)), size, size)])
    matrix = np.zeros((len(rows), count))
    for row, (edges, _, _) in zip(matrix, rows, strict=True):
        row[edges] = 1
    constraints = LinearConstraint(matrix, [row[1] for row in rows], [row[2] for row in rows])
    upper = np.ones(count) if allowed is None else allowed.astype(float)
    options = {"mip_rel_gap": 0}
    found = milp(-value, constraints=constraints, integrality=np.ones(count), bounds=Bounds(0, upper), options=options)
    return None if found.x is None else found.x > 0.5


def figures(case, chosen):
    scores = np.array(case.scores or [0] * len(chosen))
    earlier = np.array([edge in case.rules.get("previous", ()) for edge in case.edges])
    return {
        "size": int(chosen.sum()),
        "total": case.sign * int(scores[chosen].sum()),
        "worst": case.sign * int(scores[chosen].min()) if chosen.any() else None,
        "kept": int((earlier & chosen).sum()),
    }


def values(case):
    """Of each edge, in whole numbers: its score, any move cost, and a little for being an earlier pair."""
    scores = np.array(case.scores or [0] * len(case.edges))
    earlier = np.array([edge in case.rules.get("previous", ()) for edge in case.edges])
    return 2 * (1 + earlier.sum()) * (scores + case.rules.get("move_cost", 0) * earlier) + earlier


def optimum(case):
    """A mask of the edges, or None if the rules cannot hold."""
    largest = solved(case, np.ones(len(case.edges)))
    if largest is None:
        return None
    if case.objective == "weight":
        return solved(case, values(case))
    scores = np.array(case.scores or [0] * len(case.edges))
    for threshold in np.unique(scores)[::-1] if case.objective == "worst" else [scores.min()]:
        if (best := solved(case, values(case), scores >= threshold, largest.sum())) is not None:
            return best
