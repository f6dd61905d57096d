"""Every input flag, with every input format, takes effect or is reported. None is ignored in silence."""

import dataclasses

import networkx
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse

import mpcsim
from mpcalloc.model.keywords import flags_of
from mpcalloc.read.files import read_problem
from mpcalloc.read.flags import Flags

TABLE = np.array([[2.0, 3.0, 5.0], [3.0, 5.0, 2.0], [5.0, 2.0, 7.0], [7.0, 3.0, 2.0]])
LEFTS, RIGHTS = ["ann", "bo", "cy", "ANN"], ["art", "bio", "law"]
GRID = pandas.DataFrame(TABLE, pandas.Index(LEFTS, name="student"), RIGHTS)
PAIRS = pandas.DataFrame(
    [(u, v, TABLE[i, j]) for i, u in enumerate(LEFTS) for j, v in enumerate(RIGHTS)], columns=["left", "right", "n"]
)
CHOICES = pandas.DataFrame({"student": LEFTS, "choice 1": [*RIGHTS, "art"], "choice 2": ["bio", "law", "art", "law"]})
PREFLIB = "# DATA TYPE: soi\n" + "".join(f"# ALTERNATIVE NAME {i}: {v}\n" for i, v in enumerate(RIGHTS, 1))
DIMACS = "p asn 5 4\nn 1\nn 2\na 1 3 2\na 1 4 3\na 2 4 5\na 2 5 2\n"
PAJEK = '*Vertices 5 2\n1 "ann"\n2 "bo"\n3 "art"\n4 "bio"\n5 "law"\n*Edges\n1 3 2\n1 4 3\n2 4 5\n2 5 2\n'


def shards(path):
    path.mkdir()
    PAIRS[:6].to_csv(path / "0.csv", index=False)
    PAIRS[6:].to_parquet(path / "1.parquet")


def marked_graph():
    graph = networkx.Graph()
    graph.add_nodes_from(LEFTS, bipartite=0)
    graph.add_nodes_from(RIGHTS, bipartite=1)
    graph.add_weighted_edges_from(PAIRS.itertuples(index=False))
    return graph


FILES = {
    "pairs.csv": lambda path: PAIRS.to_csv(path, index=False),
    "choices.csv": lambda path: CHOICES.to_csv(path, index=False),
    "table.csv": GRID.to_csv,
    "pairs.xlsx": lambda path: PAIRS.to_excel(path, index=False),
    "pairs.parquet": PAIRS.to_parquet,
    "pairs.feather": PAIRS.to_feather,
    "table.npy": lambda path: np.save(path, TABLE),
    "table.npz": lambda path: scipy.sparse.save_npz(path, scipy.sparse.csr_array(TABLE)),
    "sparse.mtx": lambda path: scipy.io.mmwrite(path, scipy.sparse.coo_array(TABLE)),
    "dense.mtx": lambda path: scipy.io.mmwrite(path, TABLE),
    "orders.soi": lambda path: path.write_text(PREFLIB + "2: 1,2,3\n2: 3,1\n"),
    "arcs.asn": lambda path: path.write_text(DIMACS),
    "pajek.net": lambda path: path.write_text(PAJEK),
    "shards": shards,
}
OBJECTS = {
    "frame of pairs": PAIRS,
    "frame of choices": CHOICES,
    "series": PAIRS.set_index("left")["right"],
    "two arrays": (PAIRS.left.to_numpy(), PAIRS.right.to_numpy()),
    "list of pairs": list(zip(PAIRS.left, PAIRS.right, strict=True)),
    "dict of lists": dict.fromkeys(LEFTS, RIGHTS),
    "dict of dicts": GRID.T.to_dict(),
    "dict of columns": PAIRS[["left", "right"]].to_dict("list"),
    "sparse matrix": scipy.sparse.csr_array(TABLE),
    "graph": marked_graph(),
}
NEEDS = {  # the flags without which one is refused before any file is read
    "levels": {"cost": "cells"},
    "groups": {"group_capacity": 1},
    "kinds": {"kind_limit": 1},
    "closable": {"minimum": 1},
}
PARTNER = {"group_capacity": "groups", "group_capacities": "groups", "kind_limit": "kinds", "move_cost": "previous"}


def values_that_matter(problem):
    """For each flag, a value that must change what is read from this input, if the flag applies to it."""
    left, right = (side.named(ends[:1]).tolist()[0] for side, ends in map(problem.side, ("left", "right")))
    rights = problem.rights.named(np.unique(problem.right)).tolist()
    lefts = problem.lefts.named(np.unique(problem.left)).tolist()
    has_names = problem.reading.layout in ("pairs", "choices") if problem.reading else right in RIGHTS
    return {
        **dict.fromkeys(["capacity", "demand", "group_capacity", "kind_limit", "header_rows", "move_cost"], 2),
        **dict.fromkeys(["capacity_column", "demand_column", "minimum_column", "minimum_demand_column"], 3),
        **dict.fromkeys(["adjacency", "transpose", "ignore_case", "matrix"], True),
        **dict.fromkeys(["require", "forbid", "previous"], [(left, right)]),  # noqa: RUF024
        **dict.fromkeys(["sheet", "capacities_sheet"], "other"),
        **{"capacities": dict.fromkeys(rights, 2), "demands": dict.fromkeys(lefts, 2), "minimums": {right: 1}},
        **{"groups": {right: "g"}, "group_capacities": {"g": 2}, "clashes": {right: "p"}, "kinds": {left: "k"}},
        **{"minimum": 1, "left": 2, "right": 1, "choices": "2,3", "ignore": 2, "split": "i", "header": False},
        **{"delimiter": ";", "encoding": "utf-16", "weight": "cells", "cost": 3, "levels": "3,2"},
        **{"minimum_demand": 1, "minimum_demands": {left: 1}},
        **{"supply": 2, "supplies": dict.fromkeys(lefts, 2), "supply_column": 3, "use": 3, "keep": 1},
        **{"priorities": {left: 1}, "priority_column": 3, "lottery": True, "closable": True, "unlisted": 77},
        "no_edge": right if has_names else 2,
    }


def plain(value):
    if dataclasses.is_dataclass(value):
        return [plain(getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, tuple | list):
        return list(map(plain, value))
    return np.asarray(value).tolist() if hasattr(value, "dtype") or hasattr(value, "to_pylist") else value


def outcome(source, **keywords):
    """What was read, without the remarks on how; and the warnings. A refusal has only its message."""
    try:
        problem = read_problem(source, Flags(**keywords))
    except mpcsim.InputError as error:
        return error.args[0], set()
    return plain(dataclasses.replace(problem, notes=(), warnings=(), reading=None)), set(problem.warnings)


def confirms_the_reading(name, problem):
    """Some flags only say what the reader finds by itself, or need something that these inputs lack."""
    lefts = problem.lefts.named(np.arange(problem.lefts.count)).tolist()
    rights = problem.rights.named(np.arange(problem.rights.count)).tolist()
    layout = problem.reading and problem.reading.layout
    is_two_columns = layout == "pairs" and len(problem.reading.columns) == 2
    return {
        "ignore_case": "ANN" not in lefts,
        "adjacency": (layout is None and len(lefts) == len(LEFTS) and problem.lefts.ids is not None) or is_two_columns,
        "split": layout == "pairs" and not any("i" in str(right) for right in rights),
        "matrix": layout == "matrix",
        "choices": layout == "choices",
    }.get(name, False)


SLOW_FORMS = "table.npz", "pairs.xlsx"


@pytest.mark.parametrize(
    "form", [pytest.param(form, marks=pytest.mark.long) if form in SLOW_FORMS else form for form in [*FILES, *OBJECTS]]
)
def test_every_flag_takes_effect_or_is_reported(tmp_path, form):
    source = OBJECTS.get(form, tmp_path / form)
    if form in FILES:
        FILES[form](source)
    problem = read_problem(source, Flags())
    values = values_that_matter(problem)
    assert values.keys() == flags_of(Flags).keys()
    ignored = []
    for name, value in values.items():
        partner = PARTNER.get(name)
        others = {partner: values[partner], **NEEDS.get(partner, {})} if partner else NEEDS.get(name, {})
        before, warned_before = outcome(source, **others)
        after, warned_after = outcome(source, **others | {name: value})
        is_refused = isinstance(after, str)
        if after == before and warned_after == warned_before and not is_refused:
            ignored += [] if confirms_the_reading(name, problem) else [name]
    assert ignored == []
