"""The audit log: writing it, checking it again, and drawing it."""
