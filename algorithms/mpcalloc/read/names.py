"""The names by which a run's tables and messages refer to the parts of a limit."""

import numpy as np
import pyarrow as pa

from mpcalloc.model.limits import Limit, Partition
from mpcalloc.model.problem import Problem
from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import ids
from mpcalloc.read.grid import texts


def owners_of(problem: Problem, limit: Limit) -> VertexSet:
    """Return the vertices or the groups that a limit's bounds belong to."""
    if limit.groups is None:
        return problem.side(limit.side)[0]
    return VertexSet(len(limit.groups.names), texts(list(limit.groups.names)))


def labels_of(limit: Limit) -> VertexSet:
    """Return the labels that split a limit's vertices, after a blank one. A part's label is at `label + 1`."""
    names = ["", *(() if limit.split_by is None else limit.split_by.names)]
    return VertexSet(len(names), texts(names))


def part_names(problem: Problem, partition: Partition, parts: np.ndarray) -> tuple[pa.Array, pa.Array]:
    """Return the id of each part's owner, and its label, which is blank if the limit has none."""
    owners = ids.text_at(owners_of(problem, partition.limit), partition.owner[parts])
    return owners, ids.text_at(labels_of(partition.limit), partition.label[parts] + 1)


def describe_part(template: str, problem: Problem, partition: Partition, part: int) -> str:
    """Fill one of a `Rule`'s templates for a part."""
    owner, label = (names[0].as_py() for names in part_names(problem, partition, np.array([part])))
    return template.format(own=repr(owner), label=repr(label), most=f"{partition.most[part]:,}")
