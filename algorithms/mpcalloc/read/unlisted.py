"""Make an edge of every pair that the input does not list, so that everyone can get something."""

import numpy as np

from mpcalloc.model.problem import pair_keys
from mpcalloc.read import ids
from mpcalloc.read.draft import Draft
from mpcalloc.read.grid import texts
from mpcsim import InputError

MOST_PAIRS = 10_000_000


def add_unlisted_pairs(draft: Draft, score: float) -> np.ndarray:
    """Add the missing edges to a draft whose edges are distinct and sorted, and return their positions."""
    if draft.scores is None and len(draft.left):
        raise InputError("--unlisted gives a score, so it needs ranked choices, --weight or --cost")
    lefts, rights = (np.flatnonzero(side.present(ends)) for side, ends in map(draft.side, ("left", "right")))
    if len(lefts) * len(rights) > MOST_PAIRS:
        raise InputError(
            f"--unlisted would make {len(lefts) * len(rights):,} pairs, past the limit of {MOST_PAIRS:,}; solve "
            "without it first, and then place those who are left out"
        )
    left = np.repeat(lefts, len(rights)).astype(np.int32)
    right = np.tile(rights, len(lefts)).astype(np.int32)
    old = np.full(len(left), len(draft.left))
    old[np.searchsorted(pair_keys(left, right), pair_keys(draft.left, draft.right))] = np.arange(len(draft.left))
    scores = np.empty(0) if draft.scores is None else draft.scores
    draft.score_name = draft.score_name or "cost"
    sign = -1 if draft.score_name == "cost" else 1
    if len(scores) and sign * score > (sign * scores).min():
        draft.warnings.append(f"--unlisted {score:g} is a better {draft.score_name} than some listed pairs have")
    unlisted = np.flatnonzero(old == len(scores))
    draft.left = left
    draft.right = right
    draft.scores = np.append(scores, score)[old]
    for place, column in enumerate(draft.copied):
        if column.by_edge is not None:
            draft.copied[place] = column._replace(by_edge=ids.take(ids.joined([column.by_edge, texts([""])]), old))
    return unlisted
