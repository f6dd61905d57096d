"""Small problems with supplies, budgets, closable places, overlapping rules and objectives in order.

Their optima come from SciPy's integer programming, one stage after another, with no code of the product.
"""

import dataclasses
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pandas
from scipy.optimize import Bounds, LinearConstraint, milp

import oracle
from oracle import some

FEATURES = "supplies", "uses", "closable", "overlaps", "priorities", "lottery", "profile"
HEADERS = oracle.HEADERS | {"supplies": "left,supply", "priorities": "left,priority"}


@dataclasses.dataclass
class Case(oracle.Case):
    """Labels are lists of pairs here, so that a vertex can have several. `uses` is by edge."""

    uses: list | None = None

    def keywords(self):
        return super().keywords() | ({} if self.uses is None else {"use": self.uses})

    def supply(self, left):
        return self.rules.get("supplies", {}).get(left, 1)

    def write(self, folder):
        """Write the case as files, and return the arguments that read them."""
        frame = pandas.DataFrame(self.edges, columns=["left", "right"])
        flags = ["--objective", self.objective]
        if self.scores is not None:
            frame["score"] = self.sign * np.array(self.scores)
            flags += ["--cost" if self.is_cost else "--weight", "score"]
        if self.uses is not None:
            frame["size"] = self.uses
            flags += ["--use", "size"]
        frame.to_csv(folder / "edges.csv", index=False)
        for name, given in {"capacities": self.capacities, "demands": self.demands, **self.rules}.items():
            if isinstance(given, dict | list):
                rows = list(given.items()) if isinstance(given, dict) else given
                pandas.DataFrame(rows, columns=HEADERS[name].split(",")).to_csv(folder / f"{name}.csv", index=False)
                given = folder / f"{name}.csv"
            flags += [f"--{name.replace('_', '-')}", *([] if given is True else [given])]
        return folder / "edges.csv", *flags


def random_case(seed, features, most=10):
    rng = np.random.default_rng([seed, 7])
    base = oracle.random_case(seed, most)
    base = oracle.with_minimum_demands(base, seed) if rng.random() < 0.15 else base
    case = Case(**vars(base))
    rules = case.rules
    for name in {"groups", "clashes", "kinds"}.intersection(rules):
        rules[name] = list(rules[name].items())
    for name in FEATURES:
        if name in features:
            globals()[f"_add_{name}"](case, rng)
    return case


def any_case(seed, among=FEATURES):
    rng = np.random.default_rng([seed, 8])
    return random_case(seed, some(rng, among, 0.3) or [among[seed % len(among)]])


def _add_supplies(case, rng):
    scale = int(rng.choice([1, 1, 3, 1000]))
    case.rules["supplies"] = {u: int(rng.integers(0 if rng.random() < 0.1 else 1, 5 * scale)) for u in case.demands}
    case.capacities = {v: most * int(rng.integers(1, 4 * scale)) for v, most in case.capacities.items()}
    case.rules.pop("previous", None)
    case.rules.pop("move_cost", None)
    if "kind_limit" in case.rules:
        case.rules["kind_limit"] *= 3 * scale
    if "group_capacities" in case.rules:
        case.rules["group_capacities"] = {g: 2 * scale * most for g, most in case.rules["group_capacities"].items()}


def _add_uses(case, rng):
    step = rng.choice([1, 0.1, 0.25])
    case.uses = np.round(step * rng.integers(0 if rng.random() < 0.2 else 1, 12, len(case.edges)), 2).tolist()
    case.capacities = {
        v: round(min(most, 10**6) * step * rng.integers(2, 12), 2) for v, most in case.capacities.items()
    }
    case.rules.pop("minimums", None)
    if rng.random() < 0.75:  # what the sweeps take
        case.objective = "size" if case.scores is None else "weight"
        for name in ("clashes", "kinds", "kind_limit", "minimum_demands", "previous", "move_cost"):
            case.rules.pop(name, None)


def _add_closable(case, rng):
    if case.uses is None:
        case.rules["minimums"] = {v: min(most, int(rng.integers(5))) for v, most in case.capacities.items()}
        case.rules["closable"] = True


def _add_overlaps(case, rng):
    rules = case.rules
    rights = list(case.capacities)
    rules["clashes"] = [*rules.get("clashes", ()), *((v, f"p{rng.integers(4)}") for v in some(rng, 2 * rights, 0.6))]
    if rules.get("groups"):
        rules["groups"] += [(v, rules["groups"][0][1]) for v in some(rng, rights, 0.4)]
    if "kinds" in rules:
        rules["kinds"] += [(u, f"k{rng.integers(3)}") for u in some(rng, case.demands, 0.5)]


def _add_priorities(case, rng):
    case.rules["priorities"] = {u: int(rng.integers(1, 4)) for u in some(rng, case.demands, 0.7)}


def _add_lottery(case, rng):
    case.rules["lottery"] = True


def _add_profile(case, rng):
    case.scores = (-rng.integers(1, 6, len(case.edges))).tolist()
    case.is_cost = True
    case.objective = str(rng.choice(["greedy", "generous"]))
    case.rules.pop("move_cost", None)


def limits(case):
    """Return rows of (counts by edge, least, most, whether it may be empty instead)."""
    rules = case.rules
    rows = defaultdict(lambda: np.zeros(len(case.edges), object))
    bounds = {}
    for edge, (u, v) in enumerate(case.edges):
        supply = case.supply(u)
        own = {("left", u): (supply * rules.get("minimum_demands", {}).get(u, 0), supply * case.demands[u])}
        for group in {label for right, label in rules.get("groups", ()) if right == v}:
            own["group", group] = 0, rules["group_capacities"].get(group, np.inf)
        for period in {label for right, label in rules.get("clashes", ()) if right == v}:
            own["period", u, period] = 0, supply
        for kind in {label for left, label in rules.get("kinds", ()) if left == u}:
            own["kind", v, kind] = 0, rules["kind_limit"]
        own["edge", edge] = (
            supply * ((u, v) in rules.get("require", ())),
            supply * ((u, v) not in rules.get("forbid", ())),
        )
        for key in own:
            rows[key][edge] = 1
        rows["right", v][edge] = 1 if case.uses is None else Fraction(str(case.uses[edge]))
        bounds |= own
    for v, capacity in case.capacities.items():
        bounds["right", v] = rules.get("minimums", {}).get(v, 0), Fraction(str(capacity))
    return [(rows[key], *bounds[key], key[0] == "right" and "closable" in rules) for key in bounds]


def is_feasible(case, units):
    return all(
        least <= counts @ units <= most or (may_close and not counts @ units)
        for counts, least, most, may_close in limits(case)
    )


def solved(case, value, floors=(), allowed=None):
    """Return the units that maximise a value, or None. Each floor is a vector with the least value that it needs."""
    rows = limits(case)
    count = len(case.edges)
    supply = np.array([case.supply(u) for u, _ in case.edges])
    constraints = []

    def add(counts, least, most, switch=None, amount=0):
        row = np.append(np.array(counts, float), np.zeros(len(rows)))
        if switch is not None:
            row[count + switch] = amount
        constraints.append((row, least, most))

    for place, (counts, least, most, may_close) in enumerate(rows):
        most = float(min(most, counts @ supply + least))
        if may_close:
            add(counts, 0, np.inf, place, -least)
            add(counts, -np.inf, 0, place, -most)
        else:
            add(100 * counts, 100 * least, np.floor(100 * most + 1e-6))
    for vector, least in floors:
        add(vector, least - 0.25, np.inf)
    upper = np.append(supply if allowed is None else supply * allowed, np.ones(len(rows)))
    found = milp(
        -np.append(value, np.zeros(len(rows))),
        constraints=LinearConstraint(*map(np.array, zip(*constraints, strict=True))),
        integrality=1,
        bounds=Bounds(0, upper),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    return None if found.x is None else np.rint(found.x[:count]).astype(int)


def stages(case):
    """Return a vector for each stage before the lottery, and "worst" where that stage stands."""
    scores = np.array(case.scores or [0] * len(case.edges))
    earlier = np.array([edge in case.rules.get("previous", ()) for edge in case.edges], int)
    listed = [] if case.objective == "weight" else [np.ones(len(scores), int)]
    listed += ["worst"] if case.objective == "worst" else []
    priority = np.array([case.rules.get("priorities", {}).get(u, 99) for u, _ in case.edges])
    for tier in np.unique(priority):
        own = (priority == tier).astype(int)
        listed += [own] if "priorities" in case.rules else []
        if case.objective == "greedy":
            listed += [own * (scores == score) for score in np.unique(scores)[::-1]]
        elif case.objective == "generous":
            listed += [-own * (scores == score) for score in np.unique(scores)]
        elif case.scores is not None:
            listed.append(own * (2 * scores + int(2 * case.rules.get("move_cost", 0)) * earlier))
    return [*listed, earlier]


def values(case, units):
    scores = np.array(case.scores or [0] * len(case.edges))
    return [scores[units > 0].min(initial=999) if isinstance(stage, str) else stage @ units for stage in stages(case)]


def optimum(case):
    """Return the units of a best allocation, or None if the rules cannot hold."""
    floors = []
    allowed = None
    units = solved(case, np.zeros(len(case.edges)))
    for stage in stages(case) if units is not None else ():
        if isinstance(stage, str):
            scores = np.array(case.scores)
            masks = (scores >= threshold for threshold in np.unique(scores)[::-1])
            allowed = next(mask for mask in masks if solved(case, 0 * scores, floors, mask) is not None)
        else:
            units = solved(case, stage, floors, allowed)
            floors.append((stage, stage @ units))
    return units
