"""Helpers of the reader's tests: write an input to a file, read it, and describe the result."""

import io

import openpyxl

from mpcalloc.read.files import read_problem
from mpcalloc.read.flags import Flags


def read(folder, content, capacities=None, **flags):
    """Read edges and capacities. Text and bytes are written to files first."""

    def as_input(name, data):
        if not isinstance(data, str | bytes):
            return data
        (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return folder / name

    return read_problem(as_input("edges", content), Flags(as_input("capacities", capacities), **flags))


def edges_of(problem):
    lefts = problem.lefts.named(problem.left).tolist()
    rights = problem.rights.named(problem.right).tolist()
    return set(zip(lefts, rights, strict=True))


def scored_edges(problem):
    """Describe the edges as sorted text, such as `a/p=1 a/q=2`."""
    lefts = problem.lefts.named(problem.left)
    rights = problem.rights.named(problem.right)
    scores = [""] * len(lefts) if problem.scores is None else [f"={score:g}" for score in abs(problem.weights())]
    return " ".join(sorted(f"{u}/{v}{score}" for u, v, score in zip(lefts, rights, scores, strict=True)))


def saved(write):
    """Return the bytes that a function writes to a file."""
    write(out := io.BytesIO())
    return out.getvalue()


def book(**sheets):
    """Return the bytes of a workbook with these sheets, each given as a list of rows."""
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(workbook.save)
