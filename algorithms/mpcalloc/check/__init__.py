"""Check a run folder against its input, in exact arithmetic. This package uses only the model and the readers."""

from mpcalloc.check.verdict import Verdict, verify

__all__ = ["Verdict", "verify"]
