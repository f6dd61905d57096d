"""Check a run folder against the input, exactly. Of the solver's code, only the readers and the problem are used."""

from mpcalloc.check.verdict import Verdict, verify

__all__ = ["Verdict", "verify"]
